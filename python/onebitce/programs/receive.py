"""The flowgraph that decodes a recording."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from .. import blocks
from ..blocks.array import iq_swapper
from ..dsp.arrays import Array, mean_power
from ..dsp.finding import is_findable
from ..dsp.front_end.adc import NotLevels
from ..dsp.link import Link
from ..recordings import Recording
from .byte_files import bits_file
from .file_transfer import file_receiver

_PROBED_SLOTS, _SURVEYED_SAMPLES = 1024, 2**22
# Stretches with less than this share of a transmission's power are pauses.
_PAUSE = 0.25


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
    diagnosis: str | None  # why a strong signal gave garbage


def _front_end(recording: Recording, link: Link, remove_dc: bool, agc: bool) -> list[Any]:
    """What makes the ADCs' output of a recording, unless it holds that already.

    The DC and the power are measured beforehand, so that a capture's first frame gets them right.
    """
    if recording.packed or not recording.slots:
        return [] if recording.packed else [blocks.quantizer(link=link)]
    slots = np.nan_to_num(next(recording.batches(_SURVEYED_SAMPLES // link.num_antennas)))
    if _holds_levels(slots[:_PROBED_SLOTS], link):
        return []
    dc, adcs = blocks.dc_remover(link=link), blocks.quantizer(link=link, agc=agc)
    mean, is_all = _dc(slots) * remove_dc, len(slots) == recording.slots
    dc.start_from(mean, fixed=is_all)
    adcs.start_from(_power_in_bursts(slots - mean.astype(np.complex64)), fixed=is_all)
    return [dc, adcs] if remove_dc else [adcs]


def _dc(slots: Array) -> Array:
    """Each antenna's mean, or zeros if none is larger than the signal's own is by chance."""
    mean = slots.mean(axis=0, dtype=complex)
    # The largest of B chance means passes this in one capture of twenty.
    chance = (np.log(len(mean)) + 3) * mean_power(slots) / len(slots)
    return np.asarray(mean * (np.abs(mean) ** 2 > chance).any())


def _power_in_bursts(slots: Array) -> Array:
    """Each antenna's power, without the pauses between transmissions."""
    parts = np.array([mean_power(part) for part in np.array_split(slots, len(slots) // 64 + 1)])
    level = parts.mean(axis=1)
    # Weighting the mean by the power itself keeps long pauses from dragging it down.
    return np.asarray(parts[level * level.sum() >= _PAUSE * (level @ level)].mean(axis=0))


def _holds_levels(slots: Array, link: Link) -> bool:
    """Quantizing again would move the thresholds of a finer ADC. Signs come to no harm."""
    if link.adc.is_ideal or not link.adc.shows_amplitude:
        return False
    try:
        link.adc.levels(slots[None], link.num_antennas, 1.0)
    except NotLevels:
        return False
    return bool(slots.all())


def _run(
    source: blocks.sigmf_source,
    receiver: blocks.receiver,
    *sinks: Any,
    swap_iq: bool,
    remove_dc: bool,
    agc: bool,
    calibration: Any,
) -> blocks.frame_sync | None:
    """Takes the recording's frames through the receiver. Returns what found them, if anything."""
    recording, link = source.recording, source.link
    stages = [source, *_front_end(recording, link, remove_dc, agc)]
    stages += [iq_swapper(link, packed=recording.packed)] if swap_iq else []
    receiver.evm_db(), receiver.fit()  # They are measured once they have been asked for.
    sync = None
    if is_findable(link):
        sync = blocks.frame_sync(link=link, packed=recording.packed, calibration=calibration)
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
    evm_db, fit = receiver.evm_db(), receiver.fit()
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
        evm_db=[] if evm_db is None else evm_db.tolist(),
        fit=[] if fit is None else fit.tolist(),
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
    recording, link = source.recording, source.link
    receiver = blocks.receiver(link=link, packed=recording.packed, **settings)
    sink, calibration = bits_file(bits_out), settings.get("calibration")
    sync = _run(
        source,
        receiver,
        sink,
        swap_iq=swap_iq,
        remove_dc=remove_dc,
        agc=agc,
        calibration=calibration,
    )
    frames = sink.count // link.frame_bits - (0 if sync else receiver.short_frames())
    return _report(recording, sync, receiver, frames, sink.count)


def receive_file(
    source: blocks.sigmf_source,
    path: Path,
    *,
    overwrite: bool = False,
    remove_dc: bool = True,
    agc: bool = True,
    swap_iq: bool = False,
    **settings: Any,
) -> tuple[Report, file_receiver]:
    """As `receive`, for a file that was sent in packets. The block's `save` then writes it."""
    recording, link = source.recording, source.link
    receiver = file_receiver(
        path, overwrite=overwrite, link=link, packed=recording.packed, **settings
    )
    calibration = settings.get("calibration")
    sync = _run(
        source, receiver, swap_iq=swap_iq, remove_dc=remove_dc, agc=agc, calibration=calibration
    )
    frames = receiver.frames()
    return _report(recording, sync, receiver, frames, frames * link.frame_bits), receiver
