"""Where an OFDM frame starts, from its prefixes and its pilots alone.

The prefixes show where symbols lie, but not which symbols are pilots. Those are known by their
delay profile: despread, pilots gather at the delays of the users' paths, while data and noise
spread evenly. The same profile then places the FFT window, so that every path lies in the prefix.
"""

import numpy as np
from scipy import fft, optimize

from ..arrays import Array, hermitian, power
from ..front_end.prefixes import lagged_products
from ..transmit.ofdm import Ofdm
from ..uplink import Uplink

# Antennas beyond these add more cost than certainty.
MOST_ANTENNAS = 32
AMBIGUOUS_OFFSET = 0.3
# How many deviations above noise the prefixes' correlation must stand.
_SIGNIFICANT = 4
# Pilots are this much more uneven than the same samples under random phases, and more so by this
# many deviations of that ratio.
_LEAST_UNEVENNESS, _UNEVENNESS_DEVIATIONS = 1.3, 8
_NULL_CELLS = 400
# A frame is cut off or shifted if its last prefixes correlate less than this share of all.
_BROKEN = 0.4
# A path must pass the profile's floor by this many times the floor's own scatter.
_FLOOR_MARGIN = 3
# In nats, for a cut of the delay profile through all of its power.
_COST_OF_CUTTING = 300
# A path outside the prefix does this many times more harm than a well-placed one does good.
_HARM_OUTSIDE = 4
# The start that was due is kept unless another is better by this share.
_WORTH_MOVING = 0.03


class FrameSearch:
    """On a stretch of (slots, B) signs. Positions are those of a body's first slot."""

    def __init__(self, signs: Array, link: Uplink, ofdm: Ofdm) -> None:
        self._signs, self._ofdm, self._link = signs, ofdm, link
        size, users = ofdm.fft_size, link.num_users
        self._pilots, self._prefixes = ofdm.pilot_grid(users), ofdm.prefixes(users)
        self._windows = ofdm.window_starts(users)
        self._products = np.zeros(
            len(signs) + link.body_slots + link.pilot_slots + 4 * size, complex
        )
        self._products[: len(signs) - size] = lagged_products(signs[:-size], signs[size:])
        self._sums = np.concatenate([[0], np.cumsum(self._products)])

    def first_frame(self, start: int, stop: int) -> tuple[int, bool]:
        """The rough position of the first frame from `start` on, and whether one was found.

        If none lies before `stop`, the position is that from which to search on.
        """
        period = self._ofdm.symbol_slots
        while start < stop:
            candidate = self._best_timing(start, start + period)
            start = max(candidate + period // 2, start + 1)
            if not self._stands_out(candidate):
                continue
            if (score := self._unevenness(candidate)) > self._threshold():
                # Some of the pilots match when they are whole symbols away.
                later = range(candidate + period, candidate + self._link.pilot_slots, period)
                rivals = (self._best_timing(at, at + 1) for at in later)
                _, best = max([(score, candidate), *((self._unevenness(at), at) for at in rivals)])
                return (best, True) if best < stop + period else (best - period // 2, False)
        return start, False

    def is_whole(self, position: int) -> bool:
        """Whether the last symbol, and the last quarter of them, lie where the whole frame says."""
        each = self._correlations(np.array([position]))[0]
        usual = abs(each.sum()) / self._prefixes.sum()
        for count in (1, max(len(each) // 4, 1)):
            slots = self._prefixes[-count:].sum()
            if abs(each[-count:].sum()) < _BROKEN * usual * slots - self._noise_level(slots):
                return False
        return True

    def follows_a_symbol(self, position: int) -> bool:
        """Whether another OFDM symbol ends right before this frame and its preamble."""
        end = position - self._link.preamble_slots - self._ofdm.fft_size
        prefix = self._ofdm.cp_length
        steady = (
            power(self._signs[end - prefix : end + self._ofdm.fft_size].mean(axis=0)).mean() > 1
        )
        return not steady and abs(self._sums[end] - self._sums[end - prefix]) > self._noise_level(
            prefix
        )

    def exact_start(self, position: int, due: int) -> int:
        """The start that puts all paths within the prefix, or `due` if that is about as good."""
        prefix = self._ofdm.cp_length
        delays, paths = np.arange(-prefix, prefix + 1), self._paths(position)
        shifts = np.arange(-prefix, 1)
        place = (delays - shifts[:, None] + 0.5) / (prefix + 1)
        inside = place.clip(0, 1)
        merit = (
            np.where(place == inside, (inside * (1 - inside) ** 3) ** 0.125, -_HARM_OUTSIDE) @ paths
        )
        if -prefix <= due - position <= 0:
            merit[due - position + prefix] += _WORTH_MOVING * abs(merit.max())
        return position + int(shifts[merit.argmax()])

    def _paths(self, position: int) -> Array:
        """The power that arrives at each delay from -cp_length to cp_length around the position.

        The chirps tell a delay only up to whole prefixes, so the profile has to be cut somewhere.
        A good cut goes where the profile is empty, and explains the prefixes' correlation, to
        which a path at delay d adds from slot d to slot d + cp_length.
        """
        prefix = self._ofdm.cp_length
        delays = np.arange(-prefix, prefix + 1)
        profile = self._delay_profiles(position, self._pilots, tapered=True).sum(axis=0)
        near = profile[delays] - profile.min()
        seen = self._prefix_shape(position, np.arange(-prefix, 2 * prefix))
        windows = (delays >= delays[:-1, None]) & (delays < delays[:-1, None] + prefix)
        misfit = []
        for window in windows:
            # How much of the floor is a long tail of paths is left open.
            shapes = [np.convolve(each, np.ones(prefix)) for each in (near * window, window)]
            misfit.append(optimize.nnls(np.transpose(shapes), seen)[1] ** 2 + 1e-12)
        at_cut = (near[:-1] + np.roll(near, 1)[:-1]) / (windows @ near + 1e-30).max()
        cost = len(seen) / 2 * np.log(misfit) + _COST_OF_CUTTING * at_cut
        low, floor = np.quantile(profile, [0.1, 0.35])
        clear = np.maximum(profile[delays] - floor - _FLOOR_MARGIN * (floor - low), 0)
        return np.asarray(clear * windows[cost.argmin()])

    def _correlations(self, positions: Array) -> Array:
        """Each symbol's prefix against its end, (positions, symbols)."""
        ends = positions[:, None] + self._windows
        return np.asarray(self._sums[ends] - self._sums[ends - self._prefixes])

    def _best_timing(self, start: int, stop: int) -> int:
        """Where the prefixes fit best, which is at the paths' median delay."""
        prefix = self._ofdm.cp_length
        for _ in range(2):
            positions = np.arange(max(start, 2 * prefix), max(stop, 2 * prefix + 1))
            best = int(positions[np.abs(self._correlations(positions).sum(axis=1)).argmax()])
            start, stop = best - prefix, best + prefix + 1
        return best

    def _stands_out(self, position: int) -> bool:
        total = abs(self._correlations(np.array([position])).sum())
        return bool(total > self._noise_level(self._prefixes.sum()))

    def _noise_level(self, slots: int) -> float:
        """What noise's correlation over so many slots hardly ever reaches."""
        return float(_SIGNIFICANT * np.sqrt(slots / self._signs.shape[1]))

    def _turn(self, position: int) -> float:
        return float(np.angle(self._correlations(np.array([position])).sum()))

    def _prefix_shape(self, position: int, slots: Array) -> Array:
        """The correlation at these slots from a prefix's start, summed over the usual symbols."""
        starts = (self._windows - self._prefixes)[self._prefixes == self._ofdm.cp_length]
        products = self._products[position + starts[:, None] + slots].sum(axis=0)
        return np.asarray((products * np.exp(-1j * self._turn(position))).real)

    def _spectra(self, position: int, count: int, offset: float) -> Array:
        """The first symbols' subcarriers, (K, count, B), less an offset in subcarriers."""
        ofdm, lead = self._ofdm, self._ofdm.cp_length // 2
        slots = position - lead + self._windows[:count, None] + np.arange(ofdm.fft_size)
        turns = np.exp(-2j * np.pi * offset / ofdm.fft_size * (slots - position)).astype(
            np.complex64
        )
        windows = self._signs.take(slots, axis=0, mode="clip") * turns[..., None]
        grid = fft.fft(windows, axis=1).swapaxes(0, 1)[ofdm.subcarriers]
        return np.asarray(grid * ofdm.steering(np.array([-lead])).astype(np.complex64)[..., None])

    def _delay_profiles(self, position: int, pilots: Array, tapered: bool = False) -> Array:
        """Each user's power at each of N delays from the position, (U, N)."""
        ofdm, offset = self._ofdm, self._turn(position) / (2 * np.pi)
        if abs(offset) > AMBIGUOUS_OFFSET:
            choices = offset, offset - np.sign(offset)
            offset = max(choices, key=lambda f: power(self._spectra(position, 16, f)).sum())
        summed = hermitian(pilots) @ self._spectra(position, pilots.shape[1], offset)
        if tapered:  # A strong path's side lobes would pass for paths.
            across = ofdm.subcarriers - ofdm.subcarriers.min()
            summed = summed * np.kaiser(across.max() + 1, 3).astype(np.float32)[across, None, None]
        grid = np.zeros((ofdm.fft_size, *summed.shape[1:]), np.complex64)
        grid[ofdm.subcarriers] = summed
        return np.asarray(power(fft.ifft(grid, axis=0, overwrite_x=True)).sum(axis=2).T)

    def _unevenness(self, position: int) -> float:
        """Of the delay profiles around the position, over that under random pilots."""
        subcarriers, symbols, _ = self._pilots.shape
        draws = -(-_NULL_CELLS // (subcarriers * symbols))
        angles = np.random.default_rng(0).random((subcarriers, 1, draws, 1), np.float32)
        scrambled = (self._pilots[:, :, None] * np.exp(2j * np.pi * angles)).astype(np.complex64)
        both = np.concatenate([self._pilots, scrambled.reshape(subcarriers, symbols, -1)], axis=2)
        profiles = self._delay_profiles(position, both) + 1e-9
        relative = profiles / profiles.mean(axis=1, keepdims=True)
        uneven, users = relative - 1 - np.log(relative), self._link.num_users
        near = uneven[:users, np.arange(-self._ofdm.cp_length, self._ofdm.cp_length)]
        return float(near.mean() / (uneven[users:].mean() + 1e-6))

    def _threshold(self) -> float:
        subcarriers, symbols, users = self._pilots.shape
        near = 2 * users * subcarriers * self._ofdm.cp_length / self._ofdm.fft_size
        cells = min(near, subcarriers * symbols)
        return float(_LEAST_UNEVENNESS + _UNEVENNESS_DEVIATIONS * np.sqrt(2 / cells))
