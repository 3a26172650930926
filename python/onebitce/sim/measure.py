"""One batch of frames through every receiver: the work that a worker does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import __version__, dsp
from ..channels import ChannelSource
from ..channels.link import middle_of_pilots, propagate, random_bits
from ..dsp.arrays import power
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
def measure(batch: Batch) -> list[tuple[int, int, int, float, float]]:
    """The fields of a Tally for each method."""
    if batch.version != __version__:
        raise RuntimeError(f"a worker runs gr-onebitce {__version__}, not {batch.version}")
    link, snr_db, count = batch.link, batch.point.snr_db, len(batch.frames)
    bits = np.stack([random_bits(batch.seed, frame, link.frame_bits) for frame in batch.frames])
    bits = bits.reshape(count, *link.bits_shape)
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
        result = receive(frames, channel if perfect else None)
        errors = (result.bits != bits).reshape(count, -1).sum(axis=1)
        mse = power(result.channel - channel).reshape(count, -1).mean(axis=1, dtype=float)
        sums.append((count, int(errors.sum()), int(errors @ errors), mse.sum(), float(mse @ mse)))
    return sums
