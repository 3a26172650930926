"""The channel step of `bayes` on OFDM: each user's response, from a regression on what it sent.

A response lies in the D dimensions that delays within the prefix span. The step learns each user's
power at each delay, separates the users, finds the few directions in which a user's response lies
at all antennas, and gives each of those to the flat receiver's beam step.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, add_product, hermitian, power, product
from ..estimators.beam_prior import denoise
from ..front_end.antennas import AntennaArray
from ..training.delays import SubBand, path_count, sub_bands
from ..transmit.band import Band
from ..transmit.grid import Grid
from .messages import Gaussian

# The regression has so many unknowns for each antenna at most. Its cost is their cube.
MAX_UNKNOWNS = 4096
# A band with more delays than this is fitted in parts, so that the cost grows as the frame does.
_MOST_DELAYS = 48
# A further term of a moving channel must raise the power at the delays by this share of the
# noise's, and starts with this share of the last term's power.
_WORTH_A_TERM, _NEXT_TERM = 0.1, 0.1
_PROFILE_STEPS = 2
# Before any pilot is seen, the power at the prefix's end is taken as exp(-5) of that at its start.
_PROFILE_DECAY = 5
# No delay's power falls under this share of the mean, from where it can still grow back.
_LEAST_PROFILE = 1e-4
# A direction that doesn't stand out from the noise may still hold a beam. This is its least power.
_FAINT_POWER = 0.05
# Noise alone reaches 2 of these units. Just above that, an eigenvector is still mostly noise.
_STANDS_OUT = 4


class Basis:
    """A part of the band that is fitted alone. `vectors` are its orthonormal pulses, (k, D)."""

    def __init__(self, band: Band, part: SubBand) -> None:
        self.fitted, self.kept, self.vectors, _ = part
        delays = np.linspace(0, band.max_delay, path_count(band, part.fitted))
        # (D, J): a path at each of J delays
        self.delays = hermitian(self.vectors) @ band.steering(delays)[self.fitted]


@functools.lru_cache(maxsize=1)
def _pairs(basis: Basis) -> Array:
    """(k, D D): the products of two vectors. Those of all parts would be too large to keep."""
    vectors = basis.vectors
    return np.asarray(vectors.conj()[:, :, None] * vectors[:, None]).reshape(len(vectors), -1)


@functools.lru_cache(maxsize=8)
def response_bases(band: Band) -> list[Basis]:
    return [Basis(band, part) for part in sub_bands(band, _MOST_DELAYS)]


def require_few_unknowns(grid: Grid) -> None:
    unknowns = grid.num_users * max(len(basis.delays) for basis in response_bases(grid))
    if unknowns > MAX_UNKNOWNS:
        raise ValueError(
            f"bayes and refine take {MAX_UNKNOWNS} unknowns for each antenna at most, and "
            f"these users and delays make {unknowns}: use the paper or the fast preset"
        )


@dataclass(frozen=True)
class Evidence:
    """What the samples say of each user's coordinates g: a likelihood exp(2 Re g^H m - g^H J g)."""

    precision: Array  # J, (U, D, D)
    matched: Array  # m, (U, D, B)

    @functools.cached_property
    def scatter(self) -> Array:
        """S = m m^H / B"""
        wide = self.matched.astype(complex)
        return np.asarray(wide @ hermitian(wide) / wide.shape[2])


class ResponseEstimator:
    """Fits the band part by part. `delays` is the most dimensions that a part has."""

    def __init__(self, band: Band, users: int, array: AntennaArray) -> None:
        self._users, self._bases = users, response_bases(band)
        self._parts = [PartEstimator(basis, users, array) for basis in self._bases]
        self.delays = max(len(basis.delays) for basis in self._bases)
        self.delays_in_a_subcarrier = max(len(x.delays) / len(x.fitted) for x in self._bases)

    def add_term(self) -> None:
        """The next term of a moving channel starts with a part of the last one's profile."""
        for part in self._parts:
            part.profile = np.vstack([part.profile, part.profile[-self._users :] * _NEXT_TERM])

    def holds_a_channel(self, matched: Array) -> bool:
        """Whether (K, U, B) values have more power at the channel's delays than noise would."""
        values = matched.reshape(len(matched), -1)
        inside = np.vstack([hermitian(x.vectors) @ values[x.fitted] for x in self._bases])
        excess = power(inside).mean() / (power(values).mean() + 1e-30) - 1
        return bool(excess > _WORTH_A_TERM + _STANDS_OUT / inside.size**0.5)

    def fit(self, gram: Array, matched: Array, last: Array | None = None) -> Gaussian:
        """X^H X / w, (K, U, U), and X^H Y / w, (K, U, B) -> the channel and its error, (U, 1).

        Given the `last` estimate, the other users are subtracted, where they are else solved for.
        The channel may take the place of `matched`.
        """
        if len(self._parts) == 1:
            return self._parts[0].fit(gram, matched, last)
        channel, error = np.empty_like(matched), np.zeros((gram.shape[1], 1), np.float32)
        for basis, part in zip(self._bases, self._parts, strict=True):
            fitted, kept = basis.fitted, basis.kept
            found = part.fit(gram[fitted], matched[fitted], None if last is None else last[fitted])
            channel[fitted[kept]] = found.mean[kept]
            error += found.variance * kept.sum() / len(gram)
        return Gaussian(channel, error)


class PartEstimator:
    """Keeps each user's delay profile, (U, J), from one fit to the next."""

    def __init__(self, basis: Basis, users: int, array: AntennaArray) -> None:
        self._basis, self._array, count = basis, array, basis.delays.shape[1]
        # Under the chirps, one user's latest delay looks like the next user's earliest.
        falling = np.exp(-_PROFILE_DECAY * np.linspace(0, 1, count) ** 2)
        self.profile = np.tile(falling / falling.sum(), (users, 1))

    def fit(self, gram: Array, matched: Array, last: Array | None) -> Gaussian:
        vectors = self._basis.vectors
        if last is None:
            evidence = self._solve_for_all(self._gram(gram), self._project(matched))
        else:
            evidence = self._cancel_others(gram, matched, last)
            self._learn_profile(evidence, _PROFILE_STEPS)
        mean, variance = denoise_directions(
            evidence, self._prior_root(), self._lateness(), self._array
        )
        product(_for_each(vectors, len(mean)), mean, matched.swapaxes(0, 1))
        return Gaussian(matched, (variance / len(vectors)).astype(np.float32)[:, None])

    def _solve_for_all(self, gram: Array, matched: Array) -> Evidence:
        """Each user's evidence depends on the others' profiles, so it is renewed with them.

        Or two users whose pilots are delayed copies would both claim a path between them.
        """
        self._learn_profile(separate_users(gram, matched, self._prior_root()), 1)
        return separate_users(gram, matched, self._prior_root())

    def _learn_profile(self, evidence: Evidence, steps: int) -> None:
        for _ in range(steps):
            self.profile = likelier_profile(self.profile, self._basis.delays, evidence)

    def _project(self, matched: Array) -> Array:
        """(K, U, B) -> (U, D, B)"""
        rows = np.ascontiguousarray(hermitian(self._basis.vectors))
        return product(_for_each(rows, matched.shape[1]), matched.swapaxes(0, 1))

    def _cancel_others(self, gram: Array, matched: Array, last: Array) -> Evidence:
        """Each user's evidence if the others' channels are the `last` ones."""
        users, size = gram.shape[1], self._basis.vectors.shape[1]
        add_product(matched, gram * (np.eye(users, dtype=np.float32) - 1), last)
        own = np.einsum("kuu->uk", gram).copy() @ _pairs(self._basis)
        return Evidence(own.reshape(users, size, size).astype(complex), self._project(matched))

    def _gram(self, gram: Array) -> Array:
        """(U, U, D, D)"""
        users, size = gram.shape[1], self._basis.vectors.shape[1]
        flat = gram.reshape(len(gram), -1).T @ _pairs(self._basis)
        return np.asarray(flat.reshape(users, users, size, size))

    def _prior_root(self) -> Array:
        """L, (U, D, D), where L L^H is the covariance that the profile gives."""
        delays = self._basis.delays
        return np.asarray(np.linalg.cholesky(delays * self.profile[:, None] @ hermitian(delays)))

    def _lateness(self) -> Array:
        """That covariance with each path weighted by its delay, from 0 to 1. (U, D, D)"""
        delays = self._basis.delays
        weights = self.profile * np.linspace(0, 1, delays.shape[1])
        return np.asarray(delays * weights[:, None] @ hermitian(delays))


def _for_each(matrix: Array, count: int) -> Array:
    return np.broadcast_to(matrix, (count, *matrix.shape))


def separate_users(gram: Array, matched: Array, root: Array) -> Evidence:
    """The joint posterior of all users under their priors L L^H, with each one's own divided out.

    In the coordinates g = L a, the posterior covariance is T = (I + L^H G L)^-1.
    """
    users, size, antennas = matched.shape
    narrow = root.astype(np.complex64)
    system = (hermitian(narrow)[:, None] @ gram @ narrow).swapaxes(1, 2).reshape(users * size, -1)
    system[np.diag_indices(len(system))] += 1
    covariance = _inverse(system)
    mean = covariance @ (hermitian(narrow) @ matched).reshape(-1, antennas)
    own = np.einsum("udue->ude", covariance.reshape(users, size, users, size)).astype(complex)
    unroot = np.linalg.inv(root)
    gained = hermitian(unroot) @ np.linalg.inv(own)
    precision = (gained - hermitian(unroot)) @ unroot
    matched = (gained @ mean.reshape(matched.shape)).astype(np.complex64)
    return Evidence((precision + hermitian(precision)) / 2, matched)


def _inverse(positive: Array) -> Array:
    from scipy import linalg  # It is slow to import, and the linear presets don't need it.

    factor, failed = linalg.lapack.cpotrf(positive, lower=True, clean=True)
    if failed:  # Rounding has lost the prior beside noiseless samples.
        return np.asarray(np.linalg.inv(positive.astype(complex)), np.complex64)
    lower = linalg.lapack.cpotri(factor, lower=True, overwrite_c=True)[0]
    return np.asarray(lower + hermitian(np.tril(lower, -1)))


def likelier_profile(profile: Array, delays: Array, evidence: Evidence) -> Array:
    """MacKay's step: each delay's power times the energy found there, over that expected.

    With C the covariance and F = (I + J C)^-1, these are a^H F S F^H a and a^H F J a.
    """
    precision, scatter = evidence.precision, evidence.scatter
    covariance = delays * profile[:, None] @ hermitian(delays)
    system = np.eye(len(delays)) + covariance @ precision
    probes = hermitian(np.linalg.solve(system, _for_each(delays, len(profile))))
    found = np.einsum("ujd,ujd->uj", probes @ scatter, probes.conj()).real
    expected = np.einsum("ujd,dj->uj", probes @ precision, delays).real
    updated = profile * np.where(expected > 0, found / np.maximum(expected, 1e-30), 1)
    return np.asarray(np.maximum(updated, _LEAST_PROFILE * max(updated.mean(), 1e-6)))


def denoise_directions(
    evidence: Evidence, root: Array, lateness: Array, array: AntennaArray
) -> tuple[Array, Array]:
    """Each user's coordinates, (U, D, B), and their summed error variance, (U,).

    The evidence is turned into rows Z with unit noise and the SNRs s. With the antennas as
    snapshots, the eigenvectors of Z Z^H / B are the directions in which the user's response lies.
    """
    snr, axes = np.linalg.eigh(hermitian(root) @ evidence.precision @ root)
    snr, to_rows = np.maximum(snr, 1e-9), hermitian(root @ axes)
    antennas = evidence.matched.shape[2]
    # Rows in which the prior expects almost nothing would only add noise to the directions.
    weight = np.sqrt(snr / (snr + 1 / antennas))
    to_rows *= (weight / np.sqrt(snr))[..., None]
    energy, directions = np.linalg.eigh(to_rows @ evidence.scatter @ hermitian(to_rows))
    share = np.sum(weight**4, axis=1, keepdims=True) / antennas
    signal, missed = spike_power(energy, share)
    faint, whiten = signal == 0, np.linalg.inv(root @ axes)
    directions = sorted_by_delay(directions, faint, whiten @ lateness @ hermitian(whiten))
    expected = np.einsum("ud,ude->ue", snr * weight**2, power(directions))
    # A direction with much more power would have stood out.
    faint_power = np.clip(expected, _FAINT_POWER, np.sqrt(share))
    noise = np.where(faint, np.einsum("ud,ude->ue", weight**2, power(directions)), energy - signal)
    signal, noise = np.where(faint, faint_power, signal), np.maximum(noise, 0.5)
    amplitude, to_directions = np.sqrt(signal)[..., None], hermitian(directions) @ to_rows
    rows = product((to_directions / amplitude).astype(np.complex64), evidence.matched)
    mean, variance = denoise(rows, (noise / signal)[..., None], array)
    error = power(to_directions).sum(axis=2) * (variance[..., 0] * signal + missed)
    back = hermitian(to_directions * amplitude).astype(np.complex64)
    return product(back, mean), error.sum(axis=1)


def sorted_by_delay(directions: Array, faint: Array, lateness: Array) -> Array:
    """Replaces the faint directions, (U, D, D), by combinations of them that each have one delay.

    Noise has chosen their eigenvectors, each of which would mix the beams of all delays.
    """
    among = hermitian(directions) @ lateness @ directions * (faint[:, None] & faint[..., None])
    # Eigenvalues above any lateness keep the other directions as they are, and in their places.
    np.einsum("udd->ud", among)[:] += ~faint * (2 + np.arange(faint.shape[1]))
    return np.asarray(directions @ np.linalg.eigh(among)[1])


def spike_power(energy: Array, share: Array) -> tuple[Array, Array]:
    """The signal's power along a sample eigenvector, and its power beside it, in unit noise.

    With `share` = rows / snapshots = c, a signal of power p has the eigenvalue (1 + p)(1 + c / p),
    and its eigenvector holds the part (1 - c / p^2) / (1 + c / p) of it (Paul, 2007).
    """
    excess = energy - 1 - share
    stands_out = excess > _STANDS_OUT * np.sqrt(share)
    true = np.where(stands_out, (excess + np.sqrt(np.abs(excess**2 - 4 * share))) / 2, 1)
    held = np.maximum((1 - share / true**2) / (1 + share / true), 0)
    return stands_out * true * held, stands_out * true * (1 - held)
