"""OFDM test signals and a testbed's faults, made in NumPy and not by the product's simulator."""

from typing import NamedTuple

import numpy as np
from gnuradio import onebitce
from gnuradio.onebitce import channels, dsp
from scipy import fft

from . import graphs
from .signals import noise

SAMPLE_RATE = 61.44e6


def ofdm_link(antennas, users, modulation="16qam", adc_bits=1, **waveform):
    return dsp.Link(antennas, users, modulation, adc_bits=adc_bits, waveform=dsp.Ofdm(**waveform))


def draw_taps(model, link, count, seed=1, **options):
    size = link.num_antennas, link.num_users, count
    return channels.draw(model, *size, seed=seed, sample_rate=SAMPLE_RATE, **options)


class Wideband(NamedTuple):
    channel: np.ndarray
    bits: np.ndarray
    analog: np.ndarray
    frames: np.ndarray


def through(sent, taps):
    """(slots, U) and (U, L, B) -> (slots + L - 1, B)"""
    size = fft.next_fast_len(len(sent) + taps.shape[1])
    spectrum = fft.fft(sent, size, axis=0)[:, None] @ fft.fft(taps, size, axis=1).swapaxes(0, 1)
    return fft.ifft(spectrum[:, 0], axis=0)[: len(sent) + taps.shape[1] - 1]


def wideband(link, taps, snr_db, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=(len(taps), *link.bits_shape), dtype=np.uint8)
    clean = np.array(
        [through(x, h)[: len(x)] for x, h in zip(link.transmit(bits), taps, strict=True)]
    )
    analog = (clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape)).astype(np.complex64)
    response = fft.fft(taps, link.waveform.fft_size, axis=2)[:, :, link.waveform.subcarriers]
    return Wideband(response.swapaxes(1, 2), bits, analog, dsp.quantize(analog, link.adc_bits))


def resampled(samples, times):
    """Band-limited interpolation of (slots, n) at any times, with zeros outside."""
    nearest = np.rint(times).astype(int)[:, None] + np.arange(-24, 25)
    distance = times[:, None] - nearest
    weights = np.sinc(distance) * np.cos(np.pi * distance / 50) ** 2
    weights *= (nearest >= 0) & (nearest < len(samples))
    return np.einsum("tk,tkn->tn", weights, samples[nearest.clip(0, len(samples) - 1)])


def testbed(link, taps, snr_db, *, delays=0, offsets=0, clock=0, gains=1, pause=500, seed=0):
    """One long stream, with pauses between its frames, and their bits.

    Each user has its delay in slots and its offset in subcarriers. `clock` is the relative error of
    the receiver's, and `gains` multiply each antenna's signal.
    """
    rng, users = np.random.default_rng(seed), link.num_users
    bits = rng.integers(2, size=(len(taps), *link.bits_shape), dtype=np.uint8)
    delays, offsets = np.broadcast_to(delays, users), np.broadcast_to(offsets, users)
    time, parts = np.arange(link.frame_slots + 64), []
    for sent, h in zip(link.transmit(bits), taps, strict=True):
        late = [resampled(sent[:, [u]], time * (1 + clock) - delays[u]) for u in range(users)]
        turns = np.exp(2j * np.pi * np.outer(time, offsets) / link.waveform.fft_size)
        parts += [np.zeros((rng.integers(pause + 1), link.num_antennas))]
        parts += [through(np.hstack(late) * turns, h) * gains]
    clean = np.concatenate(parts)
    return (clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape)).astype(np.complex64), bits


def decode(link, stream, preset="best", **options):
    """With no setting but the link: the bits of the frames that are found."""
    sync = onebitce.frame_sync(link=link, **options)
    receiver = onebitce.receiver(link=link, snr_db="auto", preset=preset, **options)
    levels = dsp.quantize(stream, link.adc_bits, agc=True)
    return graphs.chain(levels, sync, receiver).data().reshape(-1, *link.bits_shape)
