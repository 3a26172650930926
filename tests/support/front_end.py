"""Plain float64 twins of the front end, and a signal to try them on."""

import numpy as np
from gnuradio.onebitce.dsp.front_end.adc import Adc

from . import twins
from .signals import noise


def plain_means(values, memory, known=None):
    """For each slot, the mean of the steps of 256 before its own. The first step has its own."""
    values = np.nan_to_num(values.view(float), posinf=0, neginf=0).view(values.dtype)
    mean, means = known, []
    for number, step in enumerate(np.split(values, range(256, len(values), 256))):
        mean = step.mean(axis=0) if mean is None else mean
        means += [mean] * len(step)
        count = min(number + 1 if known is None else np.inf, max(memory / 256, 1))
        mean = mean + (step.mean(axis=0) - mean) / count
    return np.array(means)


def plain_pack(levels, bits):
    numbers = np.rint((2**bits - 1) / 2 - twins.parts(levels) / twins.adc_step(bits, 1)).astype(int)
    digits = numbers[..., None] >> np.arange(bits) & 1
    return np.packbits(digits.reshape(*levels.shape[:-1], -1), axis=-1, bitorder="little")


def plain_levels(frame, bits):
    """Of the scales under which all parts are odd numbers, the one nearest to Max's loading."""
    parts = twins.parts(frame)
    sizes = np.abs(parts[np.isfinite(parts) & (parts != 0)])
    units = [sizes.max() / top for top in range(1, 2**bits, 2)]
    fitting = [unit for unit in units if np.abs(sizes / unit % 2 - 1).max() <= 0.2]
    usual = np.sqrt(np.mean(sizes**2)) * Adc(bits).step(2) / 2
    unit = min(fitting, key=lambda unit: abs(1 / unit - 1 / usual))
    return (np.rint(parts / unit) * Adc(bits).step(1) / 2).view(complex)


def drifting(rng, count, antennas):
    ramp = np.linspace(0.5, 2, count)[:, None] * rng.uniform(0.5, 2, antennas)
    return (ramp * (noise(rng, count, antennas) + 0.5 - 0.2j)).astype(np.complex64)
