"""The single-carrier frame: an optional preamble, U pilot slots, then the data slots."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ..arrays import Array, as_complex, hermitian
from ..threads import one_blas_thread
from .band import Band
from .grid import Grid
from .preamble import with_preamble

PILOTS = ("sequential", "dft")


@dataclass(frozen=True)
class SingleCarrier(Band):
    """The paper's waveform: one symbol of each user in a slot, under a flat channel.

    Args:
        data_slots: The slots of data in a frame, T.
        pilots: "sequential" for one user after another, or "dft" for all at once.
        preamble: Whether 63 known slots go before each frame, by which to find it.
    """

    kind: ClassVar[str] = "single_carrier"
    length_field: ClassVar[str] = "data_slots"
    labels: ClassVar[str] = "3gpp"
    fft_size: ClassVar[int] = 1
    subcarriers: ClassVar[Array] = np.zeros(1, int)
    max_delay: ClassVar[int] = 0

    data_slots: int = 240
    pilots: str = "sequential"
    preamble: bool = False

    def __post_init__(self) -> None:
        slots = checks.integer("data_slots", self.data_slots, 0, checks.MAX_DATA_SLOTS)
        object.__setattr__(self, "data_slots", slots)
        object.__setattr__(self, "preamble", checks.flag("preamble", self.preamble))
        checks.settle(self, pilots=checks.choice("pilots", self.pilots, PILOTS))

    @property
    def data_shape(self) -> tuple[int, ...]:
        """Of one user's symbols in a frame."""
        return (self.data_slots,)

    def pilot_slots(self, num_users: int) -> int:
        return num_users

    def grid(self, num_users: int) -> Grid:
        known = np.full((num_users, num_users + self.data_slots, 1), np.nan, np.complex64)
        known[:, :num_users, 0] = pilot_matrix(self.pilots, num_users).T * num_users**0.5
        return Grid(1, self.subcarriers, known)


@functools.lru_cache(maxsize=16)
def pilot_matrix(pilots: str, num_users: int) -> Array:
    """What each user (column) sends in each pilot slot (row). It is unitary, and read-only."""
    matrix = np.eye(checks.num_users(num_users), dtype=np.complex64)
    if pilots == "dft":
        matrix = np.fft.fft(matrix, norm="ortho").astype(np.complex64)
    matrix.flags.writeable = False
    return matrix


def despread(slots: Array, pilots: str) -> Array:
    """Pilot slots (..., U, B) -> one observation of each user's channel."""
    if pilots == "sequential":
        return slots
    with one_blas_thread, np.errstate(invalid="ignore"):
        return np.asarray(hermitian(pilot_matrix(pilots, slots.shape[-2])) @ slots)


def build_frames(symbols: ArrayLike, pilots: str = "sequential", preamble: bool = False) -> Array:
    """What the users send: (..., T, U) symbols -> (..., U + T, U).

    Multiplying that by a channel (..., U, B) gives the noiseless slots.

    Args:
        symbols: Each user's symbols, of unit mean energy.
        pilots: "sequential" or "dft".
        preamble: Put the 63 slots of the preamble in front.
    """
    data = as_complex("symbols", symbols)
    if data.ndim < 2:
        raise ValueError(f"symbols needs the shape (..., slots, users), not {data.shape}")
    scheme, users = checks.choice("pilots", pilots, PILOTS), data.shape[-1]
    known = np.broadcast_to(pilot_matrix(scheme, users), (*data.shape[:-2], users, users))
    sent = np.concatenate([known, data * np.float32(users**-0.5)], axis=-2)
    return with_preamble(sent) if preamble else sent
