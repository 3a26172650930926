"""Runs a receiver on a seeded link, and scores what it finds."""

from typing import NamedTuple

import numpy as np
from gnuradio.onebitce import channels, dsp
from scipy import special

from support import twins
from support.signals import frame_bers, mse_db, uplink

RECEIVERS = {
    "paper": dsp.PRESETS["paper"],
    "bayes, bmmse": {"estimator": "bayes"},
    "bayes, ep": {"estimator": "bayes", "detector": "ep"},
    "best": dsp.PRESETS["best"],
}


def draw(model, antennas, users, count, seed=2):
    """One of the product's models, or "beam" for single paths that lie right on a beam."""
    if model != "beam":
        return channels.draw(model, antennas, users, count, seed=seed)
    rng = np.random.default_rng(seed - 1)
    beams = np.array([rng.permutation(antennas)[:users] for _ in range(count)])[..., None]
    return np.exp(2j * np.pi * (beams * np.arange(antennas) / antennas + rng.random(beams.shape)))


class Scores(NamedTuple):
    result: dsp.Reception
    channel: np.ndarray
    bits: np.ndarray

    @property
    def frame_bers(self):
        return frame_bers(self.result.bits, self.bits)

    @property
    def ber(self):
        return self.frame_bers.mean()

    @property
    def mse(self):
        return 10 ** (mse_db(self.result.channel, self.channel) / 10)

    @property
    def log_loss(self):
        """The mean of -log2 P(the bit that was sent). Both bold and timid LLRs raise it."""
        return np.logaddexp(0, self.result.llrs * (1 - 2.0 * self.bits)).mean() / np.log(2)

    @property
    def miscalibration(self):
        """The factor, up or down, between the BER and the one that the LLRs predict."""
        predicted = special.expit(-np.abs(self.result.llrs), dtype=float).mean()
        return max(self.ber / predicted, predicted / self.ber)

    def errors_by_confidence(self):
        """Measured and predicted errors in five bins of |LLR|, down to an error rate of 1e-3."""
        size, wrong = np.abs(self.result.llrs).ravel(), (self.result.bits != self.bits).ravel()
        edges = np.linspace(0, np.log(999), 6)
        predicted = np.histogram(size, edges, weights=1 / (1 + np.exp(size.clip(max=50))))[0]
        return np.histogram(size[wrong], edges)[0], predicted


def run(
    receiver,
    channel,
    snr_db,
    *,
    modulation="16qam",
    pilots="dft",
    slots=240,
    setting_error=0,
    adc_bits=1,
    level_db=0,
    seed=0,
):
    """The receiver's SNR is `setting_error` dB off, and the ADCs' input `level_db` too strong."""
    shared = {"modulation": modulation, "pilots": pilots}
    link, level = uplink(channel, snr_db, slots=slots, seed=seed, **shared), 10 ** (level_db / 20)
    frames = twins.quantize(link.analog * level, adc_bits, 1 + 10 ** (-snr_db / 10))
    settings = {**shared, **RECEIVERS[receiver], "adc_bits": adc_bits}
    result = dsp.receive(frames, channel.shape[1], snr_db + setting_error, **settings)
    assert np.isfinite(result.llrs).all() and np.isfinite(result.channel).all()
    return Scores(result, channel * level, link.bits)
