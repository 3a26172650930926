"""What equalized symbols, (frames, T, U), show by themselves."""

import functools

import numpy as np

from ..arrays import Array, hermitian, parts, power
from ..fit import axis_levels, coherence
from ..reception import Reception
from ..transmit.grid import Grid
from ..transmit.modulation import MODULATIONS

_EDGES = np.linspace(-2.5, 2.5, 161)


def steadied(result: Reception) -> Array:
    """A result's symbols, without any plain error of phase that a few pilots have left.

    Each user's noise is taken out of their scale, so that a silent one's aren't huge.
    """
    shape = len(result.symbols), -1, result.symbols.shape[-1]
    noise = np.median(result.variance.reshape(shape), axis=1, keepdims=True)
    symbols = np.asarray(result.symbols.reshape(shape) / np.sqrt(1 + noise), np.complex64)
    mean = coherence(symbols) + 1j * coherence(symbols * np.complex64(1j**-0.25))
    phase = np.angle(mean) / 4 * (power(mean) * symbols.shape[1] > 9)
    return np.asarray(symbols * np.exp(-1j * phase)[:, None], np.complex64)


def at_unit_power(values: Array, axes: tuple[int, ...] = (1,)) -> Array:
    scale = np.sqrt(power(values).mean(axis=axes, keepdims=True)) + 1e-20
    return np.asarray(values * (1 / scale), np.complex64)


def are_varied(symbols: Array) -> bool:
    """Zeros and text have a mean, or one that repeats. Random bits have no such line."""
    count = symbols.shape[1]
    lines = power(np.fft.fft(at_unit_power(symbols), axis=1)) / count
    chance = 4 * lines[:, 0].size ** -0.5
    has_mean = lines[:, 0].mean() > 1 + chance + 0.01 * count
    return not (has_mean or lines.max(axis=1).mean() > np.log(count) + 1 + chance + 0.01 * count)


def likeness(symbols: Array) -> float:
    """The largest squared correlation of two users' symbols."""
    unit = at_unit_power(symbols)
    return float(np.triu(power(hermitian(unit) @ unit / unit.shape[1]).mean(axis=0), 1).max())


def turning_coherence(symbols: Array, grid: Grid) -> Array:
    """Each user's coherence under the best steady turn, or 0 where noise could give as much."""
    frames, count, users = symbols.shape
    sizes, length = power(symbols), len(grid.is_data)
    fourth = np.zeros((frames, *grid.is_data.shape, users), np.complex64)
    fourth[:, grid.is_data] = sizes * np.exp(4j * np.angle(symbols))
    lines = np.abs(np.fft.fft(fourth.sum(axis=2), 4 * length, axis=1)).max(axis=1)
    found = np.mean(lines / (np.linalg.norm(sizes, axis=1) + 1e-20), axis=0)
    # Noise gives each of S lines the power 1, and so the largest about log S.
    chance = np.log(length) ** 0.5 + 0.5 + 1.5 * frames**-0.5
    return np.asarray(found * (found > chance) * count**-0.5)


def shapes(symbols: Array) -> dict[str, Array]:
    """For each modulation and user: by how many nats an I or Q is likelier than as noise alone."""
    values = parts(at_unit_power(symbols)).reshape(-1, symbols.shape[2], 2).swapaxes(0, 1)
    shares = np.array([np.histogram(x.clip(-2.49, 2.49), _EDGES)[0] / x.size for x in values])
    return {name: (shares @ _log_ratios(name)).max(axis=1) for name in MODULATIONS}


@functools.cache
def _log_ratios(modulation: str) -> Array:
    """(bins, noise powers), for symbols and noise that together have the power 1."""
    noise, centres = np.geomspace(0.001, 1, 32), (_EDGES[1:] + _EDGES[:-1]) / 2
    distances = centres[:, None, None] - axis_levels(modulation)[:, None] * np.sqrt(1 - noise)
    density = np.exp(-(distances**2) / noise).sum(axis=1)
    logs = np.log(density / density.sum(axis=0) + 1e-5)  # A few outliers must not decide.
    return np.asarray(logs - logs[:, -1:])
