"""The paper's estimators on OFDM: each of a user's delays is one flat channel."""

import functools
from typing import NamedTuple

import numpy as np

from ..arrays import Array, hermitian, power, product
from ..estimators import Estimator
from ..front_end.antennas import AntennaArray
from ..front_end.model import SignalModel
from ..transmit.ofdm import Ofdm
from .frame import Frame


class _Despreader(NamedTuple):
    matched: Array  # (K, U, P): sums a user's pilot symbols on each subcarrier
    to_delays: Array  # (U, D, K): least squares, scaled so that white noise keeps its variance
    to_subcarriers: Array  # (U, K, D)
    pilot_power: float  # at an antenna, where the data have 1


@functools.lru_cache(maxsize=4)
def _despreader(ofdm: Ofdm, users: int) -> _Despreader:
    pilots, span = ofdm.pilot_grid(users), int(np.ptp(ofdm.subcarriers)) + 1
    count = max(span // ofdm.users_per_pilot, 1)
    steering = ofdm.steering(np.arange(count) * ofdm.fft_size / span)
    energy = power(pilots).sum(axis=1).T
    covariance = np.linalg.pinv(hermitian(steering) * energy[:, None] @ steering, 1e-4)
    amplitude = ofdm.amplitude(users)
    deviation = np.sqrt(np.einsum("udd->ud", covariance).real) / amplitude
    to_delays = covariance @ hermitian(steering) / deviation[..., None]
    return _Despreader(
        np.ascontiguousarray(hermitian(pilots), np.complex64),
        to_delays.astype(np.complex64),
        (steering * deviation[:, None]).astype(np.complex64),
        float(energy.sum() / pilots.shape[1] * amplitude**2 / ofdm.fft_size),
    )


def estimate_by_delay(
    frame: Frame, estimator: Estimator, model: SignalModel, array: AntennaArray
) -> Array:
    """The channel (K, U, B), for a model and levels in which it has the power 1.

    The pilots are despread into each user's K / S delays. Each is a vector over the antennas that
    is sparse in beamspace, and in which the distortion has the power that the estimators expect.
    """
    despreader = _despreader(frame.ofdm, frame.link.num_users)
    summed = product(despreader.matched, frame.pilots.to_subcarriers(frame.pilots.levels))
    delays = product(despreader.to_delays, summed.swapaxes(0, 1))
    # Pilots that are weaker than the data meet another gain, and leave another distortion.
    signal = despreader.pilot_power
    gain, output = model.adc.bussgang(signal + model.noise_power, model.input_power)
    scale = np.sqrt(model.distortion_power / max(output - gain**2 * signal, 1e-7 * output))
    if np.isclose(signal, 1):
        gain, scale = np.array(model.alpha), 1.0
    denoised = estimator.run(delays * np.float32(scale), "sequential", model, array)
    denoised *= np.float32(model.alpha / (gain * scale))
    # The sums have served, and their memory has the channel's shape.
    product(despreader.to_subcarriers, denoised, summed.swapaxes(0, 1))
    return summed
