"""The flowgraph that decodes a recording."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from gnuradio import gr

from .. import blocks
from ..blocks.array import iq_swapper
from ..dsp.finding import is_findable
from ..recordings import Recording
from .adc_source import adc_output
from .byte_files import bits_file

Receiver = TypeVar("Receiver", bound=blocks.packet_receiver)


@dataclass(frozen=True)
class Report:
    slots: int
    frames: int
    lost_frames: int
    gaps: int
    spoiled_frames: int
    bits: int
    snr_db: float  # NaN unless it was estimated
    carrier_offset: float  # cycles a slot
    stuck_antennas: list[int]
    dead_antennas: list[int]
    evm_db: list[float]  # for each user, of the last frames
    fit: list[float]
    carrier_offsets: list[float]  # empty unless the phase is tracked
    diagnosis: str | None  # why a strong signal gave garbage


class _frame_sync(blocks.frame_sync):
    """A recording can't overflow, so no stretch of it goes unexamined for lack of time."""

    def begin(self) -> None:
        super().begin()
        self._watch.is_patient = True


def _run(
    source: blocks.sigmf_source,
    receiver: blocks.receiver,
    *sinks: Any,
    swap_iq: bool,
    calibration: Any,
) -> blocks.frame_sync | None:
    """Takes the recording's frames through the receiver. Returns what found them, if anything."""
    recording, link = source.recording, source.link
    stages = [source, iq_swapper(link, packed=source.packed)] if swap_iq else [source]
    receiver.evm_db(), receiver.fit()  # They are measured once they have been asked for.
    sync = None
    if is_findable(link):
        sync = _frame_sync(link=link, packed=source.packed, calibration=calibration)
    unknown = [gap for gap in recording.gaps if gap not in recording.gap_lengths]
    if unknown and not sync:
        warnings.warn(
            f"samples are missing before slot {unknown[0]}, and with no preamble the "
            "frames after it can't be found: their bits are wrong",
            stacklevel=1,
        )
    graph = gr.top_block("receive")
    graph.connect(*stages, *filter(None, [sync]), receiver, *sinks)
    blocks.run(graph)
    return sync


def _report(
    recording: Recording,
    sync: blocks.frame_sync | None,
    receiver: blocks.receiver,
    frames: int,
    bits: int,
) -> Report:
    evm_db, fit, offsets = receiver.evm_db(), receiver.fit(), receiver.carrier_offsets()
    return Report(
        slots=recording.slots,
        frames=frames,
        lost_frames=sync.lost_frames() if sync else receiver.short_frames(),
        gaps=sync.gaps() if sync else len(recording.gaps),
        spoiled_frames=receiver.spoiled_frames(),
        bits=bits,
        snr_db=receiver.estimated_snr_db(),
        carrier_offset=receiver.carrier_offset(),
        stuck_antennas=receiver.stuck_antennas(),
        dead_antennas=receiver.dead_antennas(),
        evm_db=[] if evm_db is None else [*map(float, evm_db)],
        fit=[] if fit is None else [*map(float, fit)],
        carrier_offsets=[] if offsets is None else [*map(float, offsets)],
        diagnosis=(sync.diagnosis() if sync else None) or receiver.diagnosis(),
    )


def receive(
    source: blocks.sigmf_source,
    bits_out: Path | None,
    *,
    remove_dc: bool = True,
    agc: bool = True,
    swap_iq: bool = False,
    **settings: Any,
) -> Report:
    """Decodes a source that was given its link. `settings` go to the receiver block."""
    source = adc_output(source, remove_dc=remove_dc, agc=agc)
    recording, link = source.recording, source.link
    receiver = blocks.receiver(link=link, packed=source.packed, **settings)
    sink, calibration = bits_file(bits_out), settings.get("calibration")
    sync = _run(source, receiver, sink, swap_iq=swap_iq, calibration=calibration)
    frames = sink.count // link.frame_bits - (0 if sync else receiver.short_frames())
    return _report(recording, sync, receiver, frames, sink.count)


def receive_packets(
    source: blocks.sigmf_source,
    new_receiver: Callable[..., Receiver],
    *,
    remove_dc: bool = True,
    agc: bool = True,
    swap_iq: bool = False,
    **settings: Any,
) -> tuple[Report, Receiver]:
    """As `receive`, with a kind of `packet_receiver` that is made from the `settings`."""
    source = adc_output(source, remove_dc=remove_dc, agc=agc)
    recording, link = source.recording, source.link
    receiver = new_receiver(link=link, packed=source.packed, **settings)
    sync = _run(source, receiver, swap_iq=swap_iq, calibration=settings.get("calibration"))
    frames = receiver.frames()
    return _report(recording, sync, receiver, frames, frames * link.frame_bits), receiver
