"""A short way to write an OFDM grid: the pilot symbols, then the data symbols."""

import functools
import math
import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from ... import checks
from ..arrays import Array
from .band import MAX_FFT_SIZE, MAX_SYMBOLS, Band, checked_bin, is_list, signed
from .grid import Grid
from .modulation import LABELS

CHIRP = "chirp"


@dataclass(frozen=True)
class Ofdm(Band):
    """Each symbol is the inverse DFT of its subcarriers, times sqrt(N / (K U)), after a prefix.

    A bin is a subcarrier's place in the DFT, from 0 to N - 1. Negative numbers count from the end.

    Args:
        fft_size: N.
        cp_length: The slots in each symbol's cyclic prefix. Echoes may be this late.
        used: How many subcarriers around the centre are used, or their bins in data order.
        data_symbols: The symbols of data in a frame.
        preamble: Whether 63 known slots go before each frame.
        pilots: "chirp", under which N // cp_length users share each pilot symbol, or a table with
            a value for each of the N bins. A table (symbols, N) is sent by each user in turn, while
            the others are silent. A table (U, symbols, N) has each user's own, all sent at once.
        pilot_prefixes: The prefix of each of the table's symbols, if that isn't `cp_length`.
        tracking_tones: Bins that carry a fixed value in place of data, as {bin: value}. Every user
            sends them in every data symbol.
        labels: Which bits stand for which point: "3gpp" or "802.11".
    """

    kind: ClassVar[str] = "ofdm"
    length_field: ClassVar[str] = "data_symbols"

    fft_size: int = 256
    cp_length: int = 32
    used: int | tuple[int, ...] = 192
    data_symbols: int = 12
    _: KW_ONLY
    preamble: bool = False
    pilots: Any = CHIRP
    pilot_prefixes: tuple[int, ...] | None = None
    tracking_tones: Any = ()
    labels: str = "3gpp"

    def __post_init__(self) -> None:
        size = checks.integer("fft_size", self.fft_size, 4, MAX_FFT_SIZE)
        checked = {
            "fft_size": size,
            "cp_length": checks.integer("cp_length", self.cp_length, 1, size),
            "used": _used(self.used, size),
            "data_symbols": checks.integer("data_symbols", self.data_symbols, 0, MAX_SYMBOLS),
            "preamble": checks.flag("preamble", self.preamble),
            "pilots": _pilots(self.pilots, size),
            "tracking_tones": _tones(self.tracking_tones, size),
            "labels": checks.choice("labels", self.labels, LABELS),
        }
        checked["pilot_prefixes"] = _prefixes(self.pilot_prefixes, checked["pilots"], size)
        checks.settle(self, **checked)
        if len(self.data_subcarriers) == 0:
            raise ValueError("the tracking_tones leave no subcarrier for data")

    @functools.cached_property
    def subcarriers(self) -> Array:
        """The K used subcarriers as signed distances from the centre, in the channel's order."""
        size = self.fft_size
        if isinstance(self.used, int):
            bins = [(k - self.used // 2) % size for k in range(self.used)]
        else:
            bins = list(self.used)
        bins += [tone for tone, _ in self.tracking_tones if tone not in bins]
        return signed(bins, size)

    @property
    def max_delay(self) -> int:
        return self.cp_length

    @functools.cached_property
    def known_values(self) -> Array:
        """What a data symbol has on each used subcarrier: a tracking tone, or NaN for data."""
        tones = dict(self.tracking_tones)
        bins = self.subcarriers % self.fft_size
        return np.array([tones.get(each, np.nan) for each in bins], np.complex64)

    @functools.cached_property
    def data_subcarriers(self) -> Array:
        """Their places among the K."""
        return np.flatnonzero(np.isnan(self.known_values))

    @property
    def symbol_slots(self) -> int:
        return self.cp_length + self.fft_size

    @property
    def data_slots(self) -> int:
        return self.data_symbols * self.symbol_slots

    @property
    def data_shape(self) -> tuple[int, ...]:
        """Of one user's symbols in a frame."""
        return self.data_symbols, len(self.data_subcarriers)

    @property
    def users_per_pilot(self) -> int:
        """S: so many delays of one prefix each fit into a symbol."""
        return self.fft_size // self.cp_length

    def pilot_slots(self, num_users: int) -> int:
        prefixes = self._pilot_prefixes(num_users)
        return sum(prefixes) + len(prefixes) * self.fft_size

    def grid(self, num_users: int) -> Grid:
        pilots = self.pilot_grid(num_users).transpose(2, 1, 0)
        data = np.broadcast_to(self.known_values, (num_users, self.data_symbols, pilots.shape[2]))
        return Grid(
            self.fft_size,
            self.subcarriers,
            np.concatenate([pilots, data], axis=1),
            prefixes=tuple(self.prefixes(num_users)),
            max_delay=self.cp_length,
            labels=self.labels,
        )

    def prefixes(self, num_users: int) -> Array:
        """Of every pilot and data symbol."""
        return np.array([*self._pilot_prefixes(num_users), *[self.cp_length] * self.data_symbols])

    def window_starts(self, num_users: int) -> Array:
        """The slot after each pilot and data symbol's prefix."""
        return np.asarray(np.cumsum(self.prefixes(num_users) + self.fft_size) - self.fft_size)

    def pilot_grid(self, num_users: int) -> Array:
        """What each user sends on each subcarrier of each pilot symbol, (K, P, U). Read-only."""
        return _pilot_grid(self, num_users)

    def _pilot_prefixes(self, num_users: int) -> tuple[int, ...]:
        if self.pilots == CHIRP:
            return (self.cp_length,) * -(-num_users // self.users_per_pilot)
        is_each_own = isinstance(self.pilots[0][0], tuple)
        if is_each_own and len(self.pilots) != num_users:
            raise ValueError(f"pilots has {len(self.pilots)} users, not num_users={num_users}")
        count = len(self.pilots[0] if is_each_own else self.pilots)
        return (self.pilot_prefixes or (self.cp_length,) * count) * (
            1 if is_each_own else num_users
        )


@functools.lru_cache(maxsize=8)
def _pilot_grid(ofdm: Ofdm, users: int) -> Array:
    n, share = ofdm.subcarriers[:, None, None], ofdm.users_per_pilot
    if ofdm.pilots == CHIRP:
        count, user = -(-users // share), np.arange(users)
        chirp = (n - n.min()) ** 2 / (2 * (np.ptp(n) + 1))
        cover = np.arange(count)[:, None] * (user // share) / count
        grid = np.exp(-2j * np.pi * (chirp + n * (user % share) / share + cover))
    else:
        table = np.array(ofdm.pilots)[..., ofdm.subcarriers]
        if table.ndim == 2:
            table = np.einsum("uv,pk->uvpk", np.eye(users), table).reshape(users, -1, len(n))
        grid = table.transpose(2, 1, 0)
    result = np.ascontiguousarray(grid, np.complex64)
    if not result.any(axis=(0, 1)).all():
        raise ValueError("pilots has a user that sends nothing on the used subcarriers")
    result.flags.writeable = False
    return result


def _value(name: str, value: Any) -> complex | float:
    """JSON has no complex numbers, so it holds them as text, such as "1-1j"."""
    try:
        number = complex(value.replace(" ", "") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        number = complex(math.nan)
    if not abs(number) < 1e6:
        raise ValueError(f'each value of {name} must be a number or text as "1-1j", not {value!r}')
    return number if number.imag else number.real


def _used(used: Any, size: int) -> int | tuple[int, ...]:
    if isinstance(used, numbers.Real) or not is_list(used):
        return checks.integer("used", used, 2, size)
    bins = tuple(checked_bin("used", value, size) for value in used)
    if len(set(bins)) != len(bins) or len(bins) < 2:
        raise ValueError("used must list two bins or more, each once")
    return bins


def _tones(tones: Any, size: int) -> tuple[tuple[int, complex | float], ...]:
    pairs = list(tones.items()) if isinstance(tones, Mapping) else tones
    if not is_list(pairs) or not all(is_list(pair) and len(pair) == 2 for pair in pairs):
        raise ValueError(f"tracking_tones must be pairs of a bin and its value, not {tones!r}")
    name = "tracking_tones"
    keys = [int(key) if str(key).lstrip("-").isdecimal() else key for key, _ in pairs]
    found = {
        checked_bin(name, key, size): _value(name, x)
        for key, (_, x) in zip(keys, pairs, strict=True)
    }
    if len(found) < len(pairs):
        raise ValueError("tracking_tones must give each bin once")
    return tuple(sorted(found.items()))


def _pilots(pilots: Any, size: int) -> Any:
    if isinstance(pilots, str) and pilots == CHIRP:
        return CHIRP
    try:
        table = np.array(pilots, object)
    except ValueError:
        table = np.empty(0, object)
    if table.ndim not in (2, 3) or table.shape[-1] != size or not table.size:
        raise ValueError(
            f'pilots must be "{CHIRP}", or a table (symbols, {size}) or (users, symbols, {size})'
        )

    def frozen(part: Any) -> Any:
        return tuple(frozen(x) if part.ndim > 1 else _value("pilots", x) for x in part)

    return frozen(table)


def _prefixes(prefixes: Any, pilots: Any, size: int) -> tuple[int, ...] | None:
    if prefixes is None:
        return None
    count = 0 if pilots == CHIRP else np.shape(pilots)[-2]
    if not count or not is_list(prefixes) or len(prefixes) != count:
        raise ValueError("pilot_prefixes needs a table of pilots, and a length for each symbol")
    return tuple(checks.integer("each of pilot_prefixes", value, 0, size) for value in prefixes)
