"""A slot of PUSCH as a grid, from 3GPP TS 38.211."""

import functools
import inspect
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ... import checks, typed
from ..arrays import Array
from ..coding.transport import TransportCode
from ..transmit.band import MAX_FFT_SIZE, Band, is_list, signed
from ..transmit.grid import MAX_KNOWN_VALUES, Grid
from ..transmit.modulation import bits_per_symbol
from . import sizes
from .dmrs import POSITIONS, PRB, SYMBOLS, Dmrs

_SPACINGS_KHZ = [15 << n for n in range(7)]
_MOST_PRBS, _RESERVED_MCS = 275, range(29, 32)
# What is left out of the standard, by the starts of the names under which it might be asked for.
_LEFT_OUT = {
    "transform precoding": ("transform", "dft_s"),
    "UCI": ("uci", "csi", "harq_ack", "ack"),
    "PT-RS": ("ptrs", "pt_rs", "pt-rs", "enable_ptrs"),
    "retransmissions": ("rv", "redundancy", "retransmi", "harq"),
    "several layers": ("layers", "num_layers", "n_layers", "nlayers"),
}


def refuse_left_out(field: str) -> None:
    for feature, starts in _LEFT_OUT.items():
        if typed.plain(field).startswith(starts):
            raise ValueError(f"this PUSCH has no {feature}, so it takes no {field!r}")


@dataclass(frozen=True)
class NrPusch(Band):
    """5G NR's uplink: CP-OFDM with mapping type A on 14 symbols, and the first DMRS in symbol 2.

    A frame is one NR slot, and its place in the cycle is the slot number. User u sends one layer on
    DMRS port u. All users share the MCS and the resource blocks, which start at common resource
    block 0 and lie around the carrier. There is no transform precoding, UCI, PT-RS or
    retransmission.

    Args:
        prbs: The resource blocks, of 12 subcarriers each.
        spacing_khz: Of the subcarriers: 15, 30, 60, 120, 240, 480 or 960.
        fft_size: N, a multiple of 128. The sample rate is N times the spacing.
        mcs: The row of MCS table 1, from 0 to 28. The link's modulation has to be that row's.
        cell_id: From 0 to 1007. It scrambles both the DMRS and the data.
        rntis: Each user's RNTI, which scrambles its data.
        carrier_hz: The carrier frequency, for the phase term of TS 38.211, section 5.4.
        dmrs_type: The DMRS configuration type, 1 or 2.
        dmrs_length: The symbols in each DMRS, 1 or 2.
        dmrs_additional: How many more DMRS the slot has: up to 3, or 1 if they have two symbols.
        cdm_groups: The CDM groups without data: up to 2 with type 1, and 3 with type 2.
    """

    kind: ClassVar[str] = "nr_pusch"
    length_field: ClassVar[str] = "prbs"
    preamble: ClassVar[bool] = False
    labels: ClassVar[str] = "3gpp"

    prbs: int
    spacing_khz: int
    fft_size: int = field()
    mcs: int
    cell_id: int
    rntis: tuple[int, ...]
    carrier_hz: float = 0
    dmrs_type: int = 1
    dmrs_length: int = 1
    dmrs_additional: int = 0
    cdm_groups: int = 2

    def __new__(cls, *_: Any, **given: Any) -> "NrPusch":
        for name in given:
            refuse_left_out(name)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        prbs = checks.integer("prbs", self.prbs, 1, _MOST_PRBS)
        size = checks.integer("fft_size", self.fft_size, PRB * prbs, MAX_FFT_SIZE)
        if size % 128:
            raise ValueError(f"fft_size must be a multiple of 128, for whole prefixes, not {size}")
        spacing = checks.integer("spacing_khz", self.spacing_khz, 1)
        if spacing not in _SPACINGS_KHZ:
            raise ValueError(f"spacing_khz must be one of {_SPACINGS_KHZ}, not {spacing}")
        if typed.number(self.mcs) in _RESERVED_MCS:
            raise ValueError(f"mcs={self.mcs} is for retransmissions, and this PUSCH has none")
        kind = checks.integer("dmrs_type", self.dmrs_type, 1, 2)
        length = checks.integer("dmrs_length", self.dmrs_length, 1, 2)
        most_added = len(POSITIONS[length]) - 1
        checks.settle(
            self,
            prbs=prbs,
            spacing_khz=spacing,
            fft_size=size,
            mcs=checks.integer("mcs", self.mcs, 0, len(sizes.MCS_TABLE) - 1),
            cell_id=checks.integer("cell_id", self.cell_id, 0, 1007),
            rntis=_rntis(self.rntis),
            carrier_hz=checks.number("carrier_hz", self.carrier_hz, 0, 1e12),
            dmrs_type=kind,
            dmrs_length=length,
            dmrs_additional=checks.integer("dmrs_additional", self.dmrs_additional, 0, most_added),
            cdm_groups=checks.integer("cdm_groups", self.cdm_groups, 1, kind + 1),
        )
        if self.num_users > self._dmrs.most_users:
            raise ValueError(
                f"rntis has {self.num_users} users, and this DMRS has ports for "
                f"{self._dmrs.most_users}: raise cdm_groups, dmrs_length or dmrs_type"
            )
        if (values := self._cycle * self.num_users * SYMBOLS * PRB * prbs) > MAX_KNOWN_VALUES:
            raise ValueError(
                f"10 ms of these users and prbs have {values} elements, and the limit is "
                f"{MAX_KNOWN_VALUES}"
            )

    @property
    def num_users(self) -> int:
        return len(self.rntis)

    @property
    def modulation(self) -> str:
        """That of the MCS."""
        return sizes.MCS_TABLE[self.mcs][0]

    @property
    def sample_rate(self) -> float:
        """In slots of the ADCs a second."""
        return 1e3 * self.spacing_khz * self.fft_size

    @property
    def subcarriers(self) -> Array:
        return signed([*range(-PRB * self.prbs // 2, PRB * self.prbs // 2)], self.fft_size)

    @property
    def max_delay(self) -> int:
        """The normal prefix."""
        return self.fft_size * 9 // 128

    @property
    def data_shape(self) -> tuple[int, ...]:
        """Of one user's symbols in a frame."""
        return (self.prbs * int(self._dmrs.is_data(PRB).sum()),)

    @property
    def data_slots(self) -> int:
        return _grid(self).data_slots

    def pilot_slots(self, num_users: int) -> int:
        if num_users != self.num_users:
            raise ValueError(
                f"rntis has {self.num_users} users, not num_users={num_users}: give each user one"
            )
        return _grid(self).pilot_slots(num_users)

    def grid(self, num_users: int) -> Grid:
        return _grid(self)

    def transport(self) -> TransportCode:
        """The code of each user's transport block."""
        (symbols,), width = self.data_shape, bits_per_symbol(self.modulation)
        rate = sizes.MCS_TABLE[self.mcs][1]
        size = sizes.block_bytes(self.prbs, symbols // self.prbs, width, rate)
        seeds = tuple((rnti << 15) + self.cell_id for rnti in self.rntis)
        return TransportCode(size, rate, symbols, width, seeds)

    @property
    def _dmrs(self) -> Dmrs:
        return Dmrs(self.dmrs_type, self.dmrs_length, self.dmrs_additional, self.cdm_groups)

    @property
    def _cycle(self) -> int:
        """The NR slots in a radio frame of 10 ms."""
        return 10 * self.spacing_khz // 15


# help() should show the fields, and not what `__new__` takes.
NrPusch.__new__.__signature__ = inspect.signature(NrPusch.__init__)  # type: ignore[attr-defined]


@functools.lru_cache(maxsize=4)
def _grid(pusch: NrPusch) -> Grid:
    """Every half of a millisecond begins with a longer prefix."""
    size, per_ms = pusch.fft_size, pusch.spacing_khz // 15
    is_long = np.arange(SYMBOLS * per_ms) % (SYMBOLS * per_ms // 2) == 0
    prefixes = (pusch.max_delay + is_long * (size * per_ms // 128)).reshape(per_ms, SYMBOLS)
    # Each symbol's carrier starts from the phase 0 at the end of its prefix.
    windows = (np.cumsum(prefixes + size) - size).reshape(prefixes.shape)
    cycles = windows * pusch.carrier_hz % pusch.sample_rate / pusch.sample_rate
    known = pusch._dmrs.known(PRB * pusch.prbs, pusch.num_users, pusch._cycle, pusch.cell_id)
    return Grid(
        size,
        pusch.subcarriers,
        known,
        prefixes=prefixes[-1].tolist(),
        leads=tuple(int(first - prefixes[-1, 0]) for first in prefixes[:, 0]) * 10,
        phases=np.tile(-2 * np.pi * cycles, (10, 1)),
    )


def _rntis(given: Any) -> tuple[int, ...]:
    listed = given if is_list(given) else [given]
    rntis = tuple(checks.integer("each of rntis", each, 0, 2**16 - 1) for each in listed)
    if not rntis:
        raise ValueError("rntis must list an RNTI for each user")
    if len(set(rntis)) < len(rntis):
        raise ValueError("rntis must differ: this PUSCH has no user with several layers")
    return rntis
