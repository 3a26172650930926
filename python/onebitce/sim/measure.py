"""One batch of frames through every receiver: the work that a worker does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import __version__, dsp
from ..channels import ChannelSource
from ..channels.link import middle_of_pilots, propagate, random_blocks, random_frame
from ..dsp.arrays import power
from ..dsp.coding.transport import Verdict
from ..dsp.decoding import decode_frames
from ..dsp.front_end.antennas import AnyCalibration
from ..dsp.pipeline import Pipeline
from ..dsp.threads import one_blas_thread
from .experiment import PERFECT, Method, Point


class Batch(NamedTuple):
    """Its result depends on these fields alone, never on who runs it or when."""

    point: Point
    methods: list[Method]
    source: ChannelSource
    link: dsp.Link
    seed: int
    frames: range
    version: str = __version__
    calibration: AnyCalibration = None


@one_blas_thread
def measure(batch: Batch) -> list[tuple[float, ...]]:
    """The fields of a Tally for each method."""
    if batch.version != __version__:
        raise RuntimeError(f"a worker runs gr-onebitce {__version__}, not {batch.version}")
    link, snr_db, count = batch.link, batch.point.snr_db, len(batch.frames)
    bits = np.stack([random_frame(link, batch.seed, frame) for frame in batch.frames])
    bits = bits[:, : link.frame_bits].reshape(count, *link.bits_shape)
    analog = np.empty((count, link.frame_slots, link.num_antennas), np.complex64)
    first, middle = batch.frames[0], middle_of_pilots(link)
    sent = link.transmit(bits, first)
    drops = propagate(sent, batch.source, snr_db, batch.seed, first, analog, drop_slot=middle)
    channel = batch.source.truth(drops)

    input_power = batch.source.air.input_power(snr_db)
    digitized = {
        adc: (dsp.pack if adc == 1 else dsp.quantize)(analog, adc, input_power=input_power)
        for adc in {method.adc_bits for method in batch.methods}
    }

    sums = []
    for method in batch.methods:
        perfect = method.estimator == PERFECT
        estimator = "ml" if perfect else method.estimator
        own = replace(link, adc_bits=method.adc_bits)
        frames = digitized[method.adc_bits] if dsp.ESTIMATORS[estimator].one_bit else analog
        receive = Pipeline(
            own, snr_db, estimator, method.detector, method.refine, calibration=batch.calibration
        )
        given = channel if perfect else None
        result, failures = receive(frames, given), np.zeros(count, int)
        if link.code == "ldpc":
            found = decode_frames(receive, frames, result.llrs, given)
            blocks = np.stack([random_blocks(link, batch.seed, frame) for frame in batch.frames])
            is_wrong = (found.verdicts != Verdict.SOUND) | (found.blocks != blocks).any(axis=2)
            failures = is_wrong.sum(axis=1)
        errors = (result.bits != bits).reshape(count, -1).sum(axis=1)
        mse = power(result.channel - channel).reshape(count, -1).mean(axis=1, dtype=float)
        totals = [total.item() for x in (errors, mse, failures) for total in (x.sum(), x @ x)]
        sums.append((count, *totals))
    return sums
