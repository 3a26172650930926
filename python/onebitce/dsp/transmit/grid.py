"""The grid: one description of every frame, as S symbols of K subcarriers."""

import bisect
import functools
import hashlib
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ... import checks
from ..arrays import Array
from .band import MAX_FFT_SIZE, Band, checked_bin, is_list, signed
from .modulation import LABELS

# Of `known`, over all users and the whole cycle: 512 MiB.
MAX_KNOWN_VALUES = 2**26
_LARGEST_VALUE = 1e6


@dataclass(frozen=True, eq=False, repr=False)
class Grid(Band):
    """Any frame of S symbols. Each has a gap, a cyclic prefix and N slots, in that order.

    Those N slots are the unitary inverse DFT of the symbol's subcarriers, times sqrt(N / (K U)).
    An element is one subcarrier of one symbol. Bits are (..., data elements, U, bits per symbol),
    symbol by symbol, and within a symbol in the order of `subcarriers`.

    Args:
        fft_size: N. With 1, the link is single-carrier: `Grid(1, [0], known)`.
        subcarriers: The K bins in use, in data order. Negative ones count from the end.
        known: (U, S, K): what each user sends on each element, on the scale of data with the power
            1. NaN is data, at the same places for all users. With a leading axis, the values
            cycle from frame to frame.
        prefixes: The slots of cyclic prefix, one number or one for each symbol. 0 is allowed.
        gaps: The slots before each symbol that are not part of the uplink, in the same way:
            guards, a downlink part, or a header to be skipped.
        max_delay: The latest echo to allow for, in slots. By default it is the shortest prefix
            above 0, or else 0.
        labels: Which bits stand for which point: "3gpp" or "802.11".
        phases: Radians by which all users turn each symbol, (S,), or (C, S) for each place in a
            cycle.
        leads: For each place in a cycle, the slots by which its first prefix is longer. A lead lies
            before its frame in a stream, and frames as arrays have none.
    """

    kind: ClassVar[str] = "grid"
    length_field: ClassVar[str] = "known"
    preamble: ClassVar[bool] = False

    fft_size: int = field()
    subcarriers: Array = field()
    known: Array
    _: KW_ONLY
    prefixes: int | tuple[int, ...] = 0
    gaps: int | tuple[int, ...] = 0
    max_delay: int = None  # type: ignore[assignment]  # It is a number once it has been checked.
    labels: str = "3gpp"
    phases: Any = ()
    leads: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        size = checks.integer("fft_size", self.fft_size, 1, MAX_FFT_SIZE)
        subcarriers = _subcarriers(self.subcarriers, size)
        known = _known(self.known, len(subcarriers))
        count, longest = known.shape[-2], size if size > 1 else 0
        prefixes = _for_each("prefixes", self.prefixes, count, longest)
        usual_delay = min(filter(None, np.ravel(prefixes).tolist()), default=0)
        delay = usual_delay if self.max_delay is None else self.max_delay
        checks.settle(
            self,
            fft_size=size,
            subcarriers=subcarriers,
            known=known,
            prefixes=prefixes,
            gaps=_for_each("gaps", self.gaps, count, checks.MAX_FRAME_SAMPLES),
            max_delay=checks.integer("max_delay", delay, 0, longest),
            labels=checks.choice("labels", self.labels, LABELS),
        )
        if size == 1 and (np.size(self.phases) or np.size(self.leads)):
            raise ValueError("phases and leads need an fft_size above 1")
        places = len(self.cycle)
        leads = _for_each("leads", self.leads, places, size, "places") if np.size(self.leads) else 0
        checks.settle(
            self,
            phases=_phases(self.phases, places, count),
            leads=tuple(np.broadcast_to(leads, places).tolist()) if np.any(leads) else (),
        )

    @functools.cached_property
    def _identity(self) -> tuple[object, ...]:
        values = self.known.shape, hashlib.sha1(self.known.data, usedforsecurity=False).digest()
        band = self.fft_size, self.subcarriers.tobytes(), self.max_delay
        return values, band, self.prefixes, self.gaps, self.labels, self.phases, self.leads

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        places, users, symbols, subcarriers = self.cycle.shape
        cycle = f", a cycle of {places}" if places > 1 else ""
        return (
            f"Grid(fft_size={self.fft_size}, {subcarriers} subcarriers, {symbols} symbols, "
            f"{users} users{cycle})"
        )

    @property
    def cycle(self) -> Array:
        """`known` with its leading axis in any case, (C, U, S, K)."""
        return self.known.reshape(-1, *self.known.shape[-3:])

    def at(self, place: int) -> "Grid":
        """The grid of one place in the cycle.

        Args:
            place: From 0.
        """
        if len(self.cycle) == 1:
            return self
        return replace(
            self, known=self.known[place], phases=self.phases[place : place + 1], leads=()
        )

    def lead_at(self, place: int) -> int:
        return self.leads[place % len(self.leads)] if self.leads else 0

    def leads_between(self, first: int, last: int) -> int:
        """Those after one place and up to another, which is less than a cycle on."""
        count = (last - first) % len(self.cycle) if self.leads else 0
        return sum(self.lead_at(first + 1 + step) for step in range(count))

    @property
    def num_users(self) -> int:
        return int(self.known.shape[-3])

    @functools.cached_property
    def is_data(self) -> Array:
        """For each element, (S, K)."""
        return np.asarray(np.isnan(self.cycle[0, 0]))

    @functools.cached_property
    def symbol_prefixes(self) -> Array:
        """The prefix of each symbol, (S,)."""
        return np.broadcast_to(self.prefixes, len(self.is_data))

    @functools.cached_property
    def window_starts(self) -> Array:
        """The first slot after each symbol's prefix, (S,)."""
        lengths = self.symbol_prefixes + np.asarray(self.gaps) + self.fft_size
        return np.asarray(np.cumsum(lengths) - self.fft_size)

    @property
    def slots(self) -> int:
        return int(self.window_starts[-1]) + self.fft_size

    @functools.cached_property
    def _data_before(self) -> Array:
        """The data elements before each symbol, and after the last, (S + 1,)."""
        return np.concatenate([[0], np.cumsum(self.is_data.sum(axis=1))])

    @functools.cached_property
    def pilot_symbols(self) -> int:
        """The first symbols, without which nothing can be decoded.

        They reach up to the first data, or further until every user has sent a pilot.
        """
        has_sent = np.nan_to_num(self.cycle).any(axis=3).argmax(axis=2)
        return max(int(np.count_nonzero(self._data_before == 0)) - 1, int(has_sent.max()) + 1)

    def pilot_slots(self, num_users: int) -> int:
        if num_users != self.num_users:
            raise ValueError(f"known has {self.num_users} users, not num_users={num_users}")
        return int(self.window_starts[self.pilot_symbols - 1]) + self.fft_size

    @property
    def data_slots(self) -> int:
        """Those that follow the pilot slots."""
        return self.slots - self.pilot_slots(self.num_users)

    @property
    def data_shape(self) -> tuple[int, ...]:
        """Of one user's symbols in a frame."""
        return (int(self._data_before[-1]),)

    def grid(self, num_users: int) -> "Grid":
        return self

    def whole_symbols(self, slots: int) -> int:
        """How many symbols the first so many slots hold whole."""
        return bisect.bisect_right(self.window_starts, slots - self.fft_size)

    def data_in(self, slots: int) -> int:
        """How many data elements can be decoded from the first so many slots."""
        count = self.whole_symbols(slots)
        return int(self._data_before[count]) if count >= self.pilot_symbols else 0

    def slot_of_data(self, element: int) -> int:
        """The slot at which the symbol with this data element begins."""
        symbol = int(self._data_before[:-1].searchsorted(element, "right")) - 1
        return int(self.window_starts[symbol] - self.symbol_prefixes[symbol])

    def windows(self, symbols: Array) -> Array:
        """The slots of these symbols without their prefixes, (n, N)."""
        return np.asarray(self.window_starts[symbols, None] + np.arange(self.fft_size))

    def prefix_slots(self, symbols: Array, share: float = 1.0) -> Array:
        """The slots in the last `share` of these symbols' prefixes."""
        counts = np.ceil(share * self.symbol_prefixes[symbols]).astype(int)
        firsts = self.window_starts[symbols] - counts.cumsum()
        return np.asarray(firsts.repeat(counts) + np.arange(counts.sum()))

    def cut_to(self, slots: int) -> "Grid":
        """The grid of a frame that ends after so many slots, which hold at least the pilots."""
        count = self.whole_symbols(slots)
        if count == len(self.is_data):
            return self
        prefixes, gaps = (
            x if isinstance(x, int) else x[:count] for x in (self.prefixes, self.gaps)
        )
        phases = [each[:count] for each in self.phases]
        known = self.known[..., :count, :]
        return replace(self, known=known, prefixes=prefixes, gaps=gaps, phases=phases)

    def elements(self, data: Array, places: Array | int = 0) -> Array:
        """(..., data elements, U) symbols -> all that the users send, (..., S, K, U).

        Args:
            data: The data symbols.
            places: Each frame's place in the cycle.
        """
        values = np.empty((*data.shape[:-2], *self.is_data.shape, self.num_users), np.complex64)
        values[...] = np.moveaxis(self.cycle[np.mod(places, len(self.cycle))], -3, -1)
        values[..., self.is_data, :] = data
        return values

    def samples(self, elements: Array, places: Array | int = 0) -> Array:
        """(..., S, K, n) elements of n users or antennas -> their slots, (..., slots, n).

        Args:
            elements: As `elements` gives them.
            places: Each frame's place in the cycle.
        """
        if self.phases:
            turns = np.exp(1j * np.array(self.phases)[np.mod(places, len(self.cycle))])
            elements = elements * turns[..., None, None].astype(np.complex64)
        batch, size, width = elements.shape[:-3], self.fft_size, elements.shape[-1]
        amplitude = self.amplitude(self.num_users)
        if self.is_flat:
            windows = (elements * amplitude).astype(np.complex64, copy=False)
        else:
            windows = np.zeros((*elements.shape[:-2], size, width), np.complex64)
            windows[..., self.subcarriers, :] = elements
            # A few megabytes at a time, since NumPy 1 transforms in double precision.
            parts = min(1 + windows.size // 2**17, windows.shape[-3])
            for part in np.array_split(windows, parts, axis=-3):
                part[...] = np.fft.ifft(part, axis=-2, norm="ortho") * amplitude
        in_a_row = windows.reshape(*batch, len(self.is_data) * size, width)
        if self.slots == in_a_row.shape[-2]:
            return np.asarray(in_a_row)
        slots = np.arange(self.slots)
        symbol = (self.window_starts + size).searchsorted(slots, "right")
        into = slots - self.window_starts[symbol]
        result = in_a_row.take(symbol * size + into % size, axis=-2)
        result[..., into < -self.symbol_prefixes[symbol], :] = 0
        return np.asarray(result)

    def with_lead(self, frame: Array, place: int) -> Array:
        """One frame's (slots, n) as they lie in a stream."""
        lead, first = self.lead_at(place), int(self.window_starts[0])
        into = (np.arange(-lead, 0) - first) % self.fft_size
        return np.concatenate([frame[first + into] * (first == self.symbol_prefixes[0]), frame])


def _subcarriers(given: Any, size: int) -> Array:
    if not is_list(given) or not 1 <= len(given) <= size:
        raise ValueError(f"subcarriers must list from 1 to fft_size={size} bins")
    bins = [checked_bin("subcarriers", value, size) for value in given]
    if len(set(bins)) != len(bins):
        raise ValueError("subcarriers must list each bin once")
    return signed(bins, size)


def _known(given: Any, subcarriers: int) -> Array:
    try:
        values = np.asarray(given)
    except ValueError:
        raise ValueError("known must be a table, but its rows differ in length") from None
    if values.dtype.kind not in "iufc":
        raise ValueError(f"known must hold numbers, with NaN for data, not {values.dtype}")
    if values.ndim not in (3, 4) or values.shape[-1] != subcarriers or not values.size:
        raise ValueError(
            f"known needs the shape (users, symbols, {subcarriers}) for these subcarriers, or that "
            f"with a leading axis for a cycle, not {values.shape}"
        )
    if values.size > MAX_KNOWN_VALUES:
        raise ValueError(f"known has {values.size} values, and the limit is {MAX_KNOWN_VALUES}")
    checks.integer("the users of known", values.shape[-3], 1, checks.MAX_USERS)
    is_data = np.isnan(values)
    if (np.abs(values) >= _LARGEST_VALUE).any():
        raise ValueError(f"each value of known must be NaN or under {_LARGEST_VALUE:g} in size")
    if (is_data != is_data.reshape(-1, *values.shape[-2:])[0]).any():
        raise ValueError(
            "known must have its NaNs, which are data, at the same places for all users and in "
            "all frames of a cycle. A user who is silent on a known element has 0 there"
        )
    # One NaN and one zero for all, so that equal tables have equal bytes.
    known = np.where(is_data, np.nan, values + 0.0j).astype(np.complex64, order="C")
    for *_, user in np.argwhere(~((known != 0) & ~is_data).any(axis=(-2, -1))):
        raise ValueError(f"user {user} sends no pilot on the used subcarriers")
    known.flags.writeable = False
    return known[0] if known.ndim == 4 and len(known) == 1 else known


def _for_each(
    name: str, given: Any, count: int, most: int, things: str = "symbols"
) -> int | tuple[int, ...]:
    """One number where all have the same."""
    if not is_list(given):
        return checks.integer(name, given, 0, most)
    if len(given) != count:
        raise ValueError(f"{name} must be one number, or one for each of the {count} {things}")
    values = tuple(checks.integer(f"each of {name}", value, 0, most) for value in given)
    return values if len(set(values)) > 1 else values[0]


def _phases(given: Any, places: int, symbols: int) -> tuple[tuple[float, ...], ...]:
    """(C, S), or nothing where all are 0."""
    try:
        values = np.broadcast_to(
            np.asarray(given if np.size(given) else 0, float), (places, symbols)
        )
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise ValueError(
            f"phases must be radians, of the shape ({symbols},) or ({places}, {symbols})"
        )
    return tuple(tuple(map(float, row)) for row in values) if values.any() else ()
