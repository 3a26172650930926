"""What is neither a user nor white noise: a signal s A from a few directions A across the antennas.

Nothing is assumed of s but that it is Gaussian, so it may be noise, a tone or another cell. Its
directions are the strong eigenvectors of what the users leave unexplained of the time samples.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, hermitian, power, product
from ..front_end.antennas import AntennaArray
from ..front_end.model import SignalModel

# So many directions are followed at most, and no more than this share of the antennas.
_MOST_DIRECTIONS, _MOST_SHARE = 6, 0.25
# In units of the largest eigenvalue that noise alone would have: what a direction needs to count,
# and what the strongest needs to be taken for an interferer.
_COUNTS, _STANDS_OUT = 1.15, 1.4
# Bounds that keep a first guess of its power above 0, and the users' beside it too.
_LEAST_EXCESS, _LEAST_LEFT = 0.1, 0.05


class Interference(NamedTuple):
    """`rows` is A, (r, B), for s of the power 1. It has no rows where there is no interferer."""

    rows: Array

    @classmethod
    def none(cls, antennas: int) -> "Interference":
        return cls(np.zeros((0, antennas), np.complex64))

    def __bool__(self) -> bool:
        return len(self.rows) > 0

    @property
    def power(self) -> Array:
        """At each antenna, (B,)."""
        return np.asarray(power(self.rows).sum(axis=0))

    def posterior(self, residual: Array, noise: Array) -> tuple[Array, Array]:
        """Of s A in a `residual` (..., n, B) with the `noise` W: its mean and variance, (B,).

        With C = (I + A W^-1 A^H)^-1, they are residual W^-1 A^H C A and diag(A^H C A).
        """
        weighted = hermitian(self.rows / noise)
        spread = np.linalg.inv(np.eye(self.rows.shape[-2]) + self.rows @ weighted) @ self.rows
        spread = spread.astype(np.complex64)
        variance = (spread * self.rows.conj()).real.sum(axis=-2)
        return residual @ weighted @ spread, variance

    def whitened(self, values: Array, noise: Array | float, sign: int = 1) -> Array:
        """(..., n, B) values, shrunk along A until s A and the `noise` look like that noise alone.

        The `sign` -1 undoes it.
        """
        weighted = hermitian(self.rows / noise)
        snr, axes = np.linalg.eigh(self.rows @ weighted)
        snr = np.maximum(snr, 1e-3)[..., None, :]
        taken = axes * ((1 - (1 + snr) ** (-sign / 2)) / snr) @ hermitian(axes) @ self.rows
        return np.asarray(values - values @ weighted @ taken, np.complex64)

    def as_the_adcs_met_it(self, levels: Array, model: SignalModel) -> "Interference":
        """With the power that the (n, B) `levels` have along its directions, beside users of 1.

        A residual shows less, where a channel estimate has taken some of it for the users'.
        """
        antennas, total = levels.shape[1], model.input_power
        rows = self.rows / np.linalg.norm(self.rows, axis=1, keepdims=True)
        along = power(levels @ hermitian(rows)).mean(axis=0) / power(levels).mean()
        shares = np.maximum(along - 1, _LEAST_EXCESS) / antennas
        shares *= model.output_power / (model.alpha**2 * total)
        if not model.adc.shows_amplitude:
            total /= max(1 - shares.sum(), _LEAST_LEFT)
        return Interference(rows * np.sqrt(shares * total * antennas)[:, None])

    def azimuth_deg(self, array: AntennaArray) -> float:
        """Of its strongest direction, from broadside, for antennas half a wavelength apart."""
        strongest = array.corrected(self.rows[power(self.rows).sum(axis=1).argmax()])
        beams = np.fft.fft(strongest.reshape(-1, array.shape[-1]), 16 * array.shape[-1])
        sine = 2 * np.fft.fftfreq(beams.shape[1], 1.0)[power(beams).sum(axis=0).argmax()]
        return float(np.degrees(np.arcsin(sine)))


class Directions:
    """Follows a residual's strongest eigenvectors by subspace iteration."""

    def __init__(self, antennas: int) -> None:
        count = min(_MOST_DIRECTIONS, int(_MOST_SHARE * antennas))
        start = np.random.default_rng(0).standard_normal((antennas, 2 * count), np.float32)
        self._basis = start.view(np.complex64)

    def find(self, residual: Array, noise: Array, steps: int) -> tuple[Interference, bool]:
        """From (n, B) samples with the `noise` (B,). Also whether the strongest stands out."""
        (samples, antennas), deviation = residual.shape, np.sqrt(noise, dtype=np.float32)
        if not self._basis.size:
            return Interference.none(antennas), False
        for _ in range(steps):
            seen = product(residual[None], (self._basis / deviation[:, None])[None])
            back = hermitian(product(hermitian(seen), residual[None])[0] / deviation)
            self._basis = np.linalg.qr(back)[0].astype(np.complex64)
        seen = product(residual[None], (self._basis / deviation[:, None])[None])[0]
        values, turn = np.linalg.eigh(hermitian(seen) @ seen / samples)
        edge = (1 + (antennas / samples) ** 0.5) ** 2
        counts = values > _COUNTS * edge
        rows = hermitian(self._basis @ turn[:, counts] * np.sqrt(values[counts] - 1)) * deviation
        return Interference(rows.astype(np.complex64, "C")), bool(values[-1] > _STANDS_OUT * edge)
