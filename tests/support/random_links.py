"""Links, channels, payloads and SNRs from all over the valid range, each from one seed."""

import numpy as np
from gnuradio.onebitce import channels, dsp

from . import layouts
from .signals import noise
from .wideband import SAMPLE_RATE, through

TEXT = np.unpackbits(np.frombuffer(b"The quick brown fox jumps over the lazy dog. ", np.uint8))


def _waveform(rng, users):
    symbols = int(rng.choice([1, 4, 12]))
    choices = [
        lambda: dsp.SingleCarrier(int(rng.choice([8, 60, 240])), rng.choice(["sequential", "dft"])),
        lambda: dsp.Ofdm(data_symbols=symbols),
        lambda: dsp.Ofdm(64, 16, 48, data_symbols=symbols),
        lambda: dsp.Ofdm(128, 8, 120, data_symbols=symbols),
        lambda: layouts.slot_with_dmrs(min(users, 4)),
        lambda: layouts.flat_with_training(users),
    ]
    return choices[rng.integers(len(choices))]()


def _payload(rng, kind, shape):
    bits = rng.integers(2, size=shape, dtype=np.uint8)
    if kind == "text":
        bits = np.resize(TEXT, shape)
    elif kind != "random":
        bits.reshape(len(bits), -1)[:, 0 if kind == "zeros" else bits[0].size // 5 :] = 0
    return bits


def draw(seed, times=1):
    """A link, its ADCs' output, the SNR, the bits, and the scene in words.

    A draw has about 4000 bits, or 12 short frames. The same scene can have some `times` as many.
    """
    rng = np.random.default_rng(seed)
    users = int(rng.choice([1, 2, 4, 8]))
    waveform, antennas = _waveform(rng, users), int(rng.choice([2, 4, 8, 16])) * max(users, 2)
    users = getattr(waveform, "num_users", users)
    modulation, adc_bits = (
        rng.choice(list(dsp.MODULATIONS)),
        (1, 1, 2, 3, 4, np.inf)[rng.integers(6)],
    )
    link = dsp.Link(min(antennas, 64), users, modulation, adc_bits=adc_bits, waveform=waveform)
    frames = min(-(-4000 // link.frame_bits), 12)
    size, model = (
        (link.num_antennas, users, times * frames),
        rng.choice(["los", "nlos", "rayleigh"]),
    )
    if count := int(rng.random() < 0.7) * link.body.max_delay * 3 // 4:
        taps = channels.draw(model, *size, seed=seed, sample_rate=SAMPLE_RATE / 4, num_taps=count)
        taps = channels.power_control(taps, waveform=waveform)
    else:
        taps = channels.draw(model, *size, seed=seed)[:, :, None]
    kind = rng.choice(["random", "text", "zeros", "short"], p=[0.55, 0.15, 0.15, 0.15])
    bits, snr_db = _payload(rng, kind, (frames, *link.bits_shape)), round(rng.uniform(-5, 40))
    if times > 1:
        bits = _payload(rng, kind, (times * frames, *link.bits_shape))
    clean = np.array(
        [through(x, h)[: len(x)] for x, h in zip(link.transmit(bits), taps, strict=True)]
    )
    analog = clean + 10 ** (-snr_db / 20) * noise(rng, *clean.shape)
    levels = dsp.quantize(analog, adc_bits, input_power=1 + 10 ** (-snr_db / 10))
    scene = f"{model}, {max(count, 1)} taps, {kind} bits, {snr_db} dB"
    return link, levels, snr_db, bits, scene
