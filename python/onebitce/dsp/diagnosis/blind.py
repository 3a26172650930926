"""What (slots, B) samples show with no timing and no pilots: a signal's strength and its band."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, hermitian, power
from ..transmit.grid import Grid

# Of the power at the antennas. It shows from an SNR of about 0 dB on.
STRONG = 0.35
_DEVIATIONS = 4
_MOST_ANTENNAS = 64
# Runs of so many slots go in turn to two halves, which then share the channel but not the noise.
_RUN = 8
# Leakage and 1-bit distortion leave a band's edge a step of about 2.5 in power.
_EDGE, _NO_EDGE = np.log(1.8), np.log(1.25)


class Spectrum(NamedTuple):
    """The band's outer bins, once a carrier offset of `fraction` subcarriers is undone."""

    lowest: int
    highest: int
    fraction: float


def _varying(slots: Array) -> Array:
    """The signs of some antennas that aren't stuck, without DC and with the power 1."""
    some = slots[:, :: -(-slots.shape[1] // _MOST_ANTENNAS)]
    signs = np.sign(np.ascontiguousarray(some).view(np.float32)).view(np.complex64)
    signs -= signs.mean(axis=0)
    each = power(signs).mean(axis=0)
    return np.asarray(signs[:, each > 0.5] / np.sqrt(each[each > 0.5]))


def _before_the_signs(signs: Array) -> Array:
    """The antennas' correlations by the arcsine law."""
    products = hermitian(signs) @ signs
    sizes = np.sqrt(products.diagonal().real) + 1e-9
    angles = np.pi / 2 * products / np.outer(sizes, sizes)
    return np.asarray(np.sin(angles.real) + 1j * np.sin(angles.imag))


def _repetition(signs: Array, lag: int) -> tuple[complex, float]:
    """The correlation of slots that lie `lag` apart, and how large it may be by chance."""
    count = max(signs[lag:].size, 1)
    return complex(np.vdot(signs[:-lag], signs[lag:])) / count, _DEVIATIONS * count**-0.5


def signal_share(slots: Array, grid: Grid) -> float:
    """A lower bound on the share of the power that isn't noise.

    Noise fills all of the array's directions alike, and doesn't repeat in a cyclic prefix.
    """
    signs = _varying(slots)
    if len(signs) < 2 * _RUN or signs.shape[1] < 2:
        return 0.0
    is_first = np.arange(len(signs)) // _RUN % 2 == 0
    first, second = (_before_the_signs(signs[half]) for half in (is_first, ~is_first))
    directions, counts = np.linalg.eigh(first)[1], np.arange(1, len(first) + 1)
    quietest = np.sum(directions.conj() * (second @ directions), axis=0).real.cumsum() / counts
    noise = quietest + np.pi / 2 * _DEVIATIONS * (counts * len(signs) / 2) ** -0.5
    share = 1 - noise[len(noise) // 4 :].min()
    if repeated := grid.symbol_prefixes.sum() / grid.slots:
        found, chance = _repetition(signs, grid.fft_size)
        share = max(share, (abs(found) - chance) / repeated)
    return float(np.clip(share, 0, 0.95))


def has_one_direction(slots: Array) -> bool:
    """Whether one of the array's directions holds several times the power of any other."""
    signs = _varying(slots)
    powers = np.linalg.eigvalsh(hermitian(signs) @ signs)
    return len(powers) < 3 or bool(powers[-1] - powers[0] > 4 * (powers[-2] - powers[0]))


def own_band(grid: Grid) -> tuple[int, int]:
    used = grid.subcarriers[(grid.cycle[0] != 0).any(axis=(0, 1))]
    return int(used.min()), int(used.max())


def other_band(slots: Array, grid: Grid, offset: float = 0.0) -> Spectrum | None:
    """The band that the signal fills, if an edge of the grid's own is plainly not there.

    Args:
        slots: The samples.
        grid: The frame that they should hold.
        offset: A carrier offset that is known, in subcarriers.
    """
    size, signs = grid.fft_size, _varying(slots)
    if grid.is_flat or len(signs) <= size or not signs.size:
        return None
    found, chance = _repetition(turned(signs, -offset / size), size)
    fraction = float(np.angle(found) / (2 * np.pi)) * (abs(found) > chance)
    steady = turned(signs, -(offset + fraction) / size)[: len(signs) // size * size]
    bins = power(np.fft.fft(steady.reshape(-1, size, signs.shape[1]), axis=1)).mean(axis=(0, 2))
    # The median of three neighbours keeps an edge, and drops a spur or a null.
    level = np.log(np.median([np.roll(bins, k) for k in (-1, 0, 1)], axis=0) + 1e-9)
    steps = level - np.roll(level, 1)
    rise, fall, (lowest, highest) = int(steps.argmax()), int(steps.argmin()), own_band(grid)
    heights = level[(np.array([rise, fall]) + 1) % size] - level[np.array([rise, fall]) - 2]
    is_sharp = np.abs(heights).min() > _EDGE + _DEVIATIONS * (size / steady.size) ** 0.5
    if not is_sharp or (_is_edge(steps, lowest) and _is_edge(-steps, highest + 1)):
        return None
    start, width = (rise - lowest + size // 2) % size - size // 2 + lowest, (fall - rise) % size
    return Spectrum(start, start + width - 1, offset + fraction)


def _is_edge(steps: Array, place: int) -> bool:
    near = steps.take(range(place - 2, place + 3), mode="wrap")
    return bool(near[2] > max(_NO_EDGE, 0.75 * near.max()))


def turned(slots: Array, offset: float) -> Array:
    """The slots under a carrier offset, in cycles a slot."""
    turns = np.exp(2j * np.pi * offset * np.arange(len(slots)))
    return np.asarray(slots * turns.astype(np.complex64)[:, None])
