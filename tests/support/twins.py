"""Slow float64 twins of the ADCs, the beam step, the constellation step and the LLRs."""

import numpy as np
from scipy import special

from .reference import labelled_points

MAX_STEPS = {2: 0.9957, 3: 0.5860, 4: 0.3352}


def power(values):
    return np.abs(values) ** 2


def parts(values):
    return np.ascontiguousarray(values, complex).view(float)


def adc_step(bits, input_power):
    return 2.0 if bits == 1 else MAX_STEPS[bits] * np.sqrt(input_power / 2)


def quantize(analog, bits, input_power):
    if bits == np.inf:
        return analog
    step, half = adc_step(bits, input_power), 2 ** (bits - 1)
    return ((np.floor(parts(analog) / step).clip(-half, half - 1) + 0.5) * step).view(complex)


def cut_moments(low, high):
    """The mean and the mean square of a standard Gaussian that is cut to (low, high)."""
    # Mirrored into the lower tail, where log_ndtr keeps its precision.
    near, far = np.minimum(high, -low), np.minimum(low, -high)
    log_mass = special.log_ndtr(near)
    log_mass = log_mass + np.log(-np.expm1(special.log_ndtr(far) - log_mass))
    at_low, at_high = (np.exp(-(x**2) / 2 - log_mass) / np.sqrt(2 * np.pi) for x in (low, high))
    return at_low - at_high, 1 + np.nan_to_num(low) * at_low - np.nan_to_num(high) * at_high


def beam_chain(antennas):
    """The levels' variances, their transition matrix and their settled chances."""
    levels = np.geomspace(3e-4, antennas, 10)
    landing = np.minimum(1, levels**-0.25)
    fall, rise = 0.12 + 0.72 * levels / (levels + 10), np.full(10, 0.12)
    fall[0] = rise[-1] = 0
    transition = np.diag(fall[1:], -1) + np.diag(1 - 0.012 - fall - rise) + np.diag(rise[:-1], 1)
    transition += 0.012 * landing / landing.sum()
    return levels, transition, np.linalg.matrix_power(transition, 4096)[0]


def smooth(noisy, variance, shape):
    """The forward-backward recursion: the mean, then the mean variance and the log evidence."""
    levels, transition, initial = beam_chain(noisy.size)
    beams = np.fft.fftn(noisy.reshape(shape), norm="ortho").ravel()
    likelihood = np.exp(-power(beams[:, None]) / (levels + variance)) / (levels + variance)
    forward, backward, evidence = [], [np.ones(len(levels))], 0
    for row in likelihood:
        joint = (forward[-1] @ transition if forward else initial) * row
        evidence += np.log(joint.sum())
        forward.append(joint / joint.sum())
    for row in likelihood[:0:-1]:
        message = transition @ (row * backward[0])
        backward.insert(0, message / message.sum())
    chances = np.multiply(forward, backward)
    chances /= chances.sum(axis=1, keepdims=True)
    gains = levels / (levels + variance)
    mean = beams * (chances @ gains)
    second = power(beams) * (chances @ gains**2) + variance * (chances @ gains)
    denoised = np.fft.ifftn(mean.reshape(shape), norm="ortho").ravel()
    return denoised, (np.mean(second - power(mean)), evidence)


def beam_step(noisy, variance):
    """One user's posterior mean and variance."""
    size, means, summaries = len(noisy), [], []
    for offset in (0, 0.5):
        turn = np.exp(2j * np.pi * np.arange(size) * (0.5 + offset / size))
        mean, summary = smooth(noisy * turn, variance, (size,))
        means.append(mean / turn)
        summaries.append(summary)
    lean = special.expit(0.04 * (summaries[0][1] - summaries[1][1]))
    spread, evidence = np.mean(summaries, axis=0)
    flat_evidence = -size * np.log(1 + variance) - power(noisy).sum() / (1 + variance)
    share = special.expit(evidence - flat_evidence)
    sparse = lean * means[0] + (1 - lean) * means[1]
    return (
        share * sparse + (1 - share) * noisy / (1 + variance),
        share * spread + (1 - share) * variance / (1 + variance),
    )


def decide(symbols, variance, modulation):
    """The posterior mean and variance of the point that was sent."""
    points = labelled_points(modulation)[1]
    chances = special.softmax(-power(symbols[..., None] - points) / variance[..., None], axis=-1)
    mean = chances @ points
    return mean, np.sum(chances * power(points - mean[..., None]), axis=-1)


def calibrate(symbols, expected, modulation):
    """The symbols without each user's fitted gain, and their fitted variance."""
    slots, total, expected = len(symbols), power(symbols).mean(axis=0), expected + 1e-6
    weight, variance = 2 + 100 * expected, expected
    signal = total - expected * (1 + 0.5 / np.sqrt(slots))
    least = np.where(expected < 0.2, 0.8**2, np.minimum(0.05 * total, 0.1))  # as after `ep`
    gain = np.sqrt(np.maximum(signal, least))
    for _ in range(4):
        mean, doubt = decide(symbols / gain, variance / power(gain), modulation)
        gain = np.sum(symbols * mean.conj(), axis=0) / np.sum(power(mean) + doubt, axis=0)
        gain *= np.minimum(np.sqrt(1.2 + 1 / expected) / np.abs(gain), 1)
        residue = np.sum(power(symbols - gain * mean) + power(gain) * doubt, axis=0)
        variance = (residue + weight * expected) / (slots + weight) + 1e-6
    return symbols / gain, np.maximum(variance, expected) / power(gain)


def llrs(symbols, expected, modulation, calibrate=calibrate, degrees=None):
    labels, points = labelled_points(modulation)
    unbiased, variance = calibrate(symbols, expected, modulation)
    fit = -power(unbiased[..., None, None] - points) / variance[:, None, None]
    ones, zeros = (
        special.logsumexp(np.where(bit == labels.T, fit, -np.inf), axis=-1) for bit in (1, 0)
    )
    sign = 2.0 * labels[power(symbols[..., None] - points).argmin(axis=-1)] - 1
    degrees = degrees or len(symbols) + 8
    return sign * degrees * np.log1p(np.maximum(sign * (ones - zeros), 1e-3) / degrees)
