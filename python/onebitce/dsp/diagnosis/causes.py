"""The usual causes of garbage. Each row of the table gives the guesses that would undo one."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array
from ..finding import is_findable
from ..transmit.band import whole_shifts
from ..transmit.frames import PILOTS
from ..transmit.modulation import LABELS, MODULATIONS
from ..uplink import Uplink
from . import blind

# In cycles a slot. The tracking reaches from one to the next, and QAM looks the same 1/4 further.
_FLAT_OFFSETS = sorted(np.arange(-15, 16) * 0.008, key=abs)


class Guess(NamedTuple):
    """A cause in words, and what to try. The words may use {offset} and {subcarriers}."""

    words: str
    fields: dict[str, Any]
    slots: Array
    offset: float | None = None  # what was undone, in cycles a slot; the rest is then tracked
    needs_checks: bool = False  # whether the symbols look the same either way
    is_search: bool = False  # whether it is only that the frames have yet to be found


def _no_frame_sync(link: Uplink, slots: Array) -> Iterator[Guess]:
    words = "the frames start elsewhere"
    if is_findable(link):
        yield Guess(f"{words}: put a frame_sync before the receiver", {}, slots, is_search=True)
    else:
        words += ", after a preamble: give the link one, and use a frame_sync"
        yield Guess(words, {"preamble": True}, slots, is_search=True)


def _swapped_iq(link: Uplink, slots: Array) -> Iterator[Guess]:
    words = "I and Q are swapped: give --swap-iq to receive, or swap_iq to array_input"
    yield Guess(words, {}, np.asarray(1j * slots.conj(), np.complex64))


def _modulation(link: Uplink, slots: Array) -> Iterator[Guess]:
    for name in MODULATIONS:
        if name != link.modulation:
            words = f"the modulation is {name}, not {link.modulation}"
            yield Guess(words, {"modulation": name}, slots)


def _labels(link: Uplink, slots: Array) -> Iterator[Guess]:
    for name in LABELS:
        if name != link.body.labels:
            words = f'the labels are "{name}", not "{link.body.labels}"'
            yield Guess(words, {"labels": name}, slots, needs_checks=True)


def _pilots(link: Uplink, slots: Array) -> Iterator[Guess]:
    own = link.fields().get("pilots")
    for name in PILOTS:
        if own in PILOTS and name != own:
            yield Guess(f'the pilots are "{name}", not "{own}"', {"pilots": name}, slots)


def _fftshifted_table(link: Uplink, slots: Array) -> Iterator[Guess]:
    size, fields = link.body.fft_size, link.fields()
    lists = {name: x for name, x in fields.items() if np.ndim(x) and size > 1}
    tables = {n: np.fft.ifftshift(lists[n], -1) for n in lists.keys() & {"pilots", "known"}}
    bins = {n: np.add(lists[n], size // 2) % size for n in lists.keys() & {"used", "subcarriers"}}
    for changes in (tables, bins, tables | bins)[: 3 if tables and bins else 2]:
        if changes:
            words = f"the table of {' and '.join(changes)} is fftshifted: bin 0 is the carrier"
            yield Guess(words, changes, slots)


def _subcarriers(link: Uplink, slots: Array) -> Iterator[Guess]:
    seen, own = blind.other_band(slots, link.body), blind.own_band(link.body)
    if seen and seen.highest - seen.lowest != own[1] - own[0]:
        words = f"the used subcarriers are {seen.lowest} to {seen.highest}"
        band, instead = range(seen.lowest, seen.highest + 1), f", not {own[0]} to {own[1]}"
        yield Guess(words + instead, {"used": tuple(band)}, slots)
        yield Guess(f"{words} without 0{instead}", {"used": tuple(filter(None, band))}, slots)


def _carrier_offset(link: Uplink, slots: Array) -> Iterator[Guess]:
    grid, words = link.body, "the carrier offset is {offset:.2g} cycles a slot"
    if grid.is_flat:
        offsets, words = _FLAT_OFFSETS, words + ", and track_phase undoes 0.005 at most"
    else:
        seen, words = blind.other_band(slots, grid), words + ", or {subcarriers:.2f} subcarriers"
        shift = seen and seen.lowest + seen.fraction - blind.own_band(grid)[0]
        offsets = [x / grid.fft_size for x in ([shift] if shift else whole_shifts(grid)[1:])]
    for offset in offsets:
        said = words if offset else "the carrier has an offset: turn track_phase on"
        yield Guess(said, {"adc_bits": np.inf}, blind.turned(slots, -offset), offset)


Cause: TypeAlias = Callable[[Uplink, Array], Iterator[Guess]]
# These give mixtures of the users' symbols, which a twin with few antennas can't always expose.
MIXING: list[Cause] = [_no_frame_sync, _pilots]
CAUSES: list[Cause] = [
    _no_frame_sync,
    _swapped_iq,
    _modulation,
    _labels,
    _fftshifted_table,
    _subcarriers,
    _carrier_offset,
    _pilots,
]


def hides_swapped_iq(link: Uplink) -> bool:
    """Whether the conjugate of what each user is known to send is what some user sends."""
    grid = link.body
    sent = grid.samples(grid.elements(np.zeros((*grid.data_shape, link.num_users))))
    sent = sent / np.linalg.norm(sent, axis=0)
    return bool((np.abs(sent.T @ sent).max(axis=1) > 0.99).all())
