"""The simulated uplink. Blocks and sweeps share it, so one seed gives both the same frames."""

import math

import numpy as np

from .. import _native
from ..dsp.arrays import Array
from ..dsp.front_end.model import SignalModel
from ..dsp.threads import one_blas_thread
from ..dsp.uplink import Uplink
from .interference import interference
from .motion import phase_noise, through_rays
from .source import ChannelSource, random_stream
from .wideband import convolve


def random_bits(seed: int, frame: int, count: int) -> Array:
    """The `count` bits that the users send in one frame."""
    words = random_stream(seed, "bits", frame).bit_generator.random_raw(-(-count // 64))
    return np.unpackbits(words.astype("<u8").view(np.uint8), count=count)


def random_frame(link: Uplink, seed: int, frame: int) -> Array:
    """One frame's bits in a row. On a link with LDPC they carry its `random_blocks`."""
    if link.code == "ldpc":
        return link.encode(random_blocks(link, seed, frame)).ravel()
    return random_bits(seed, frame, max(link.frame_bits, 1))


def random_blocks(link: Uplink, seed: int, frame: int) -> Array:
    """(U, block_bytes)"""
    bits = random_bits(seed, frame, 8 * link.num_users * link.block_bytes)
    return np.packbits(bits).reshape(link.num_users, -1)


def add_noise(samples: Array, power: float, rng: np.random.Generator) -> None:
    """Adds circular Gaussian noise to a dense (slots, B) array."""
    if power > 0:
        words = rng.bit_generator.random_raw(samples.size)
        _native.add_noise(words.reshape(1, *samples.shape), power, samples[None])


class Echoes:
    """What a wideband channel still holds of one frame when the next begins."""

    def __init__(self) -> None:
        self._held: Array | None = None

    def pass_on(self, arrived: Array, out: Array) -> None:
        if self._held is not None:
            shortfall = max(len(self._held) - len(arrived), 0)
            arrived = np.pad(arrived, ((0, shortfall), (0, 0))) if shortfall else arrived
            arrived[: len(self._held)] += self._held
        out[:], self._held = arrived[: len(out)], arrived[len(out) :].copy()


def middle_of_pilots(link: Uplink) -> float:
    """The slot of a frame whose channel the pilots show best."""
    return link.preamble_slots + (link.pilot_slots - 1) / 2


@one_blas_thread
def propagate(
    sent: Array,
    source: ChannelSource,
    snr_db: float,
    seed: int,
    first_frame: int,
    out: Array,
    echoes: Echoes | None = None,
    drop_slot: float = 0.0,
) -> Array:
    """Writes what the antennas receive of a stack of frames, and returns their drops.

    Each frame's drop, noise and air depend on the seed and its number alone.

    Args:
        sent: (frames, slots, U).
        source: The channel, with its `air`.
        snr_db: The users' power over that of the noise at each antenna.
        seed: Names the sequence of frames.
        first_frame: The number of the first.
        out: (frames, slots, B).
        echoes: Carries a wideband channel's memory over from the call before.
        drop_slot: Where users move, the slot of each frame at which the channel is its drop.
    """
    drops, echoes = source.drops(seed, first_frame, len(sent)), echoes or Echoes()
    noise_power = SignalModel(snr_db, source.channel_power).noise_power
    air, rate = source.air, source.sampling.sample_rate
    for frame, (signal, drop, received) in enumerate(
        zip(sent, drops, out, strict=True), first_frame
    ):
        if air.phase_noise_deg:
            loop = air.phase_noise_deg, air.phase_noise_hz / rate
            signal = signal * phase_noise(signal.shape, *loop, random_stream(seed, "phase", frame))
        if air.speed_kmh:
            rays, doppler = source.rays(seed, frame), air.doppler_hz / rate
            echoes.pass_on(through_rays(signal, drop, rays, doppler, drop_slot), received)
        elif source.band:
            echoes.pass_on(convolve(signal, drop), received)
        else:
            np.matmul(signal, drop, out=received)
        if air.interferer:
            rng = random_stream(seed, "interferer", frame)
            alien = interference(air, len(received), source.array_shape, source.band, rng)
            received += alien * math.sqrt(air.interferer_power * source.channel_power)
        add_noise(received, noise_power, random_stream(seed, "noise", frame))
    return drops
