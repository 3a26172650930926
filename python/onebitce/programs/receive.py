"""The flowgraph that decodes a recording."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnuradio import gr

from .. import blocks, storage
from ..dsp.adc import NotLevels
from ..dsp.link import Link
from ..recordings import Recording
from .byte_files import bits_file

_PROBED_SLOTS = 1024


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


def _front_end(recording: Recording, link: Link, remove_dc: bool, agc: bool) -> list[Any]:
    """What makes the ADCs' output of a recording, unless it holds that already."""
    if recording.packed or (recording.slots and _holds_levels(recording, link)):
        return []
    adcs = blocks.quantizer(link=link, agc=agc)
    return [blocks.dc_remover(link=link), adcs] if remove_dc else [adcs]


def _holds_levels(recording: Recording, link: Link) -> bool:
    """Quantizing again would move the thresholds of a finer ADC. Signs come to no harm."""
    if link.adc.is_ideal or not link.adc.shows_amplitude:
        return False
    slots = next(recording.batches(_PROBED_SLOTS))
    try:
        link.adc.levels(slots[None], link.num_antennas, 1.0)
    except NotLevels:
        return False
    return bool(slots.all())


def receive(
    source: blocks.sigmf_source,
    bits_out: Path | None,
    *,
    remove_dc: bool = True,
    agc: bool = False,
    **settings: Any,
) -> Report:
    """Decodes a source that was given its link. `settings` go to the receiver block."""
    recording, link = source.recording, source.link
    stages = [source, *_front_end(recording, link, remove_dc, agc)]
    sync = blocks.frame_sync(link=link, packed=recording.packed) if link.preamble_slots else None
    unknown = [gap for gap in recording.gaps if gap not in recording.gap_lengths]
    if unknown and not sync:
        warnings.warn(
            f"samples are missing before slot {unknown[0]}, and with no preamble the "
            "frames after it can't be found: their bits are wrong",
            stacklevel=1,
        )
    receiver = blocks.receiver(link=link, packed=recording.packed, **settings)
    if bits_out:
        storage.require_distinct(bits_out, recording.files)
    sink, graph = bits_file(bits_out), gr.top_block("receive")
    graph.connect(*stages, *filter(None, [sync]), receiver, sink)
    blocks.run(graph)
    return Report(
        slots=recording.slots,
        frames=sink.count // link.frame_bits - (0 if sync else receiver.short_frames()),
        lost_frames=sync.lost_frames() if sync else receiver.short_frames(),
        gaps=sync.gaps() if sync else len(recording.gaps),
        spoiled_frames=receiver.spoiled_frames(),
        bits=sink.count,
        snr_db=receiver.estimated_snr_db(),
        carrier_offset=receiver.carrier_offset(),
    )
