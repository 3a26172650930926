"""What a testbed does to a simulated stream."""

from collections.abc import Sequence

import numpy as np

from .. import checks
from ..channels.link import add_noise
from ..channels.source import random_stream, resolve_seed
from ..dsp.arrays import Array
from ..dsp.link import Link
from .linking import Linked, takes_link
from .runtime import ports
from .runtime.block import Block, SyncBlock
from .runtime.tags import LINK

# Each real part of a stuck antenna, where the signal has the power 1.
_RAIL = 2.0


class user_offsets(Linked, SyncBlock):
    """Between transmitter and channel: turns each user at its own carrier offset.

    Args:
        num_users: U.
        carrier_offset: The middle of the users' offsets, in cycles a slot.
        offset_spread: The width of the range over which they lie evenly.
        link: A `dsp.Link`, in place of `num_users`.
    """

    @takes_link
    def __init__(
        self,
        num_users: int | None = None,
        carrier_offset: float = 0.0,
        offset_spread: float = 0.0,
        *,
        link: Link | None = None,
    ) -> None:
        users = self.link.num_users
        super().__init__([ports.vector(users)], [ports.vector(users)])
        centre = checks.number("carrier_offset", carrier_offset, -0.5, 0.5)
        width = checks.number("offset_spread", offset_spread, 0, 1)
        self.offsets = centre + width * (np.arange(users) - (users - 1) / 2) / max(users - 1, 1)

    def process(self, inputs: list[Array], space: int) -> None:
        sent, offset, tags, _ = self.take(inputs[0][:space])
        self.pass_tags(tags, offset)
        time = offset + np.arange(len(sent))[:, None]
        self.outlets[0].write(sent * np.exp(2j * np.pi * (time * self.offsets % 1)))
        self.consume(0, len(sent))


class array_impairments(Linked, Block):
    """After the channel: uncalibrated phases, DC, broken antennas, an unknown start, an overflow.

    It removes every tag but the link's, so nothing shows where the frames are.

    Args:
        num_antennas: B.
        phase_error_deg: The most that an antenna's phase is off.
        dc_offset: The size of each antenna's DC.
        lead_slots: The slots of unit-power noise that come first.
        gap_start: The first input slot that goes missing.
        gap_slots: How many go missing.
        offset_rms: The root mean square of a fixed Gaussian offset at each antenna. Directly before
            the quantizer, it is the comparators' offset.
        stuck_antennas: How many antennas, chosen at random, are stuck at one value. A list names
            them.
        dead_antennas: The same for antennas that carry only noise, of the power 1.
        seed: Every run with one seed has the same faults.
        link: A `dsp.Link`, in place of `num_antennas`.
    """

    @takes_link
    def __init__(
        self,
        num_antennas: int | None = None,
        *,
        phase_error_deg: float = 0.0,
        dc_offset: float = 0.0,
        lead_slots: int = 0,
        gap_start: int = 0,
        gap_slots: int = 0,
        seed: int | None = None,
        link: Link | None = None,
        offset_rms: float = 0.0,
        stuck_antennas: int | Sequence[int] = 0,
        dead_antennas: int | Sequence[int] = 0,
    ) -> None:
        antennas = self.link.num_antennas
        super().__init__([ports.slots(self.link)], [ports.slots(self.link)])
        self.seed = resolve_seed(seed)
        spread, direction = random_stream(self.seed, "chains").uniform(-1, 1, (2, antennas))
        error = np.radians(checks.number("phase_error_deg", phase_error_deg, 0, 180))
        self.phases = np.exp(1j * error * spread).astype(np.complex64)
        size = checks.number("dc_offset", dc_offset, 0, 1e6)
        self.dc = (size * np.exp(1j * np.pi * direction)).astype(np.complex64)
        faults = random_stream(self.seed, "faults")
        rms = checks.number("offset_rms", offset_rms, 0, 1e6)
        add_noise(self.dc[None], rms**2, faults)
        self.stuck = _chosen("stuck_antennas", stuck_antennas, antennas, [], faults)
        self.dead = _chosen("dead_antennas", dead_antennas, antennas, self.stuck, faults)
        self._stuck_at = _RAIL * (1 + 1j) * 1j ** faults.integers(4, size=len(self.stuck))
        self._lead_slots = checks.integer("lead_slots", lead_slots, 0)
        self._gap_start = checks.integer("gap_start", gap_start, 0)
        self._gap_end = self._gap_start + checks.integer("gap_slots", gap_slots, 0)
        self.begin()

    def begin(self) -> None:
        self._lead_left, self._read = self._lead_slots, 0
        self._noise = random_stream(self.seed, "lead")

    def process(self, inputs: list[Array], space: int) -> None:
        if self._lead_left:
            lead = self.outlets[0].reserve(min(self._lead_left, space))
            lead[:] = self.dc
            add_noise(lead, 1.0, self._noise)
            lead[:, self.stuck] = self._stuck_at
            self._lead_left -= len(lead)
            return
        slots, offset, tags, _ = self.take(inputs[0][:space])
        self.pass_tags([tag for tag in tags if tag.name == LINK], offset)
        for kept in (
            slots[: max(self._gap_start - self._read, 0)],
            slots[max(self._gap_end - self._read, 0) :],
        ):
            self.outlets[0].write(self._impaired(kept))
        self._read += len(slots)
        self.consume(0, len(slots))

    def _impaired(self, slots: Array) -> Array:
        result: Array = slots * self.phases + self.dc
        if self.dead:
            alone = np.tile(self.dc[self.dead], (len(slots), 1))
            add_noise(alone, 1.0, self._noise)
            result[:, self.dead] = alone
        result[:, self.stuck] = self._stuck_at
        return result


def _chosen(
    name: str,
    wanted: int | Sequence[int],
    antennas: int,
    taken: list[int],
    rng: np.random.Generator,
) -> list[int]:
    if np.ndim(wanted):
        return sorted(
            {checks.integer(f"each of {name}", x, 0, antennas - 1) for x in np.ravel(wanted)}
        )
    free = rng.permutation(np.setdiff1d(np.arange(antennas), taken))
    return sorted(map(int, free[: checks.integer(name, wanted, 0, len(free))]))
