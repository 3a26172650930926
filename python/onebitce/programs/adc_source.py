"""Plays a recording as the link's ADCs would have put it out."""

from collections.abc import Iterator

import numpy as np

from ..blocks.recording import sigmf_source
from ..dsp.arrays import Array
from ..dsp.front_end.adc import NotLevels
from ..dsp.front_end.running import (
    DC_SLOTS,
    POWER_SLOTS,
    STEP,
    RunningDc,
    RunningPower,
    part_means,
)
from ..dsp.link import Link
from ..recordings import Recording

_PROBED_SLOTS, _SURVEYED_SAMPLES, _BATCH_SAMPLES = 1024, 2**22, 2**19
# Stretches with less than this share of a transmission's power are pauses.
_PAUSE = 0.25


def adc_output(source: sigmf_source, *, remove_dc: bool, agc: bool) -> sigmf_source:
    """The source itself if its recording holds that already."""
    recording, link = source.recording, source.link
    if recording.packed or _holds_levels(recording, link):
        return source
    return adc_source(recording, link, remove_dc=remove_dc, agc=agc)


class adc_source(sigmf_source):
    """It does the work of `dc_remover` and `quantizer` itself, while the samples are in the cache.

    The DC and the power are measured beforehand, so that a capture's first frame gets them right.
    """

    def __init__(self, recording: Recording, link: Link, *, remove_dc: bool, agc: bool) -> None:
        self._remove_dc, self._agc = remove_dc, agc
        super().__init__(recording, link=link)
        self.agreement.provide(self.provided | {"adc_bits": link.adc_bits}, link.frame_slots)

    def puts_out_packed(self) -> bool:
        # A packed slot can't show a NaN, for which its frame is counted as spoiled.
        return self.recording.has_integers and not self.link.adc.is_ideal

    def batches(self) -> Iterator[Array]:
        adc, port, antennas = self.link.adc, self.outlets[0].port, self.link.num_antennas
        dc, power = self._survey()
        for slots in self.recording.batches(max(_BATCH_SAMPLES // antennas // STEP, 1) * STEP):
            out, whole = np.empty((len(slots), *port.shape), port.base), len(slots) // STEP * STEP
            for part in filter(lambda x: len(slots[x]), (slice(whole), slice(whole, None))):
                steps = slots[part].reshape(-1, min(STEP, len(slots[part])), antennas)
                if dc:
                    dc.remove(steps, 0, steps)
                gain = power.gains(steps, 0, 1.0, agc=self._agc) if power else 1.0
                if adc.convert(steps, out[part].reshape(*steps.shape[:2], -1), 1.0, gain):
                    self.warn_once("the recording holds a NaN or Inf")
            yield out

    def _survey(self) -> tuple[RunningDc | None, RunningPower | None]:
        """The means that have to be followed, set by the first samples."""
        adc, antennas = self.link.adc, self.link.num_antennas
        slots = next(self.recording.batches(_SURVEYED_SAMPLES // antennas))
        dc, power, is_all = None, None, len(slots) == self.recording.slots
        mean = _dc(slots) if self._remove_dc else 0
        if self._remove_dc:
            dc = RunningDc(antennas, DC_SLOTS)
            dc.start_from(np.asarray(mean), fixed=is_all)
        if adc.shows_amplitude and (self._agc or not adc.is_ideal):
            slots -= np.asarray(mean, np.complex64)
            power = RunningPower(antennas, POWER_SLOTS)
            power.start_from(_power_in_bursts(slots), fixed=is_all)
        return dc, power


def _powers(stretches: Array) -> Array:
    squares = part_means(stretches, squares=True)
    return np.asarray(squares[:, ::2] + squares[:, 1::2])


def _dc(slots: Array) -> Array:
    """Each antenna's mean, or zeros if none is larger than the signal's own is by chance."""
    mean = part_means(slots[None])[0].view(complex)
    # The largest of B chance means passes this in one capture of twenty.
    chance = (np.log(len(mean)) + 3) * _powers(slots[None])[0] / len(slots)
    return np.asarray(mean * (np.abs(mean) ** 2 > chance).any())


def _power_in_bursts(slots: Array) -> Array:
    """Each antenna's power, without the pauses between transmissions."""
    count, antennas = len(slots) // 64 + 1, slots.shape[1]
    length, longer = divmod(len(slots), count)
    first, others = np.split(slots, [longer * (length + 1)])
    stretches = first.reshape(-1, length + 1, antennas), others.reshape(-1, length, antennas)
    parts = np.concatenate([*map(_powers, stretches)])
    level = parts.mean(axis=1)
    # Weighting the mean by the power itself keeps long pauses from dragging it down.
    return np.asarray(parts[level * level.sum() >= _PAUSE * (level @ level)].mean(axis=0))


def _holds_levels(recording: Recording, link: Link) -> bool:
    """Quantizing again would move the thresholds of a finer ADC. Signs come to no harm."""
    if link.adc.is_ideal or not link.adc.shows_amplitude or not recording.slots:
        return False
    slots = next(recording.batches(_PROBED_SLOTS))
    try:
        link.adc.levels(slots[None], link.num_antennas, 1.0)
    except NotLevels:
        return False
    return bool(slots.all() and np.isfinite(slots).all())
