"""The probit and mixture kernels against float64 twins."""

import numpy as np
import pytest
from gnuradio.onebitce import _native, channels, dsp
from gnuradio.onebitce.dsp.arrays import product
from gnuradio.onebitce.dsp.detectors.modes import Modes
from gnuradio.onebitce.dsp.estimators.beam_prior import beam_chain
from gnuradio.onebitce.dsp.iterative.messages import Gaussian
from gnuradio.onebitce.dsp.iterative.probit import SampleObserver
from gnuradio.onebitce.dsp.iterative.subcarriers import Subcarriers
from scipy import special

from support import twins
from support.signals import noise, signs


@pytest.mark.parametrize("antennas", [2, 7, 33, 256])
@pytest.mark.parametrize("prior_variance", [0.01, 1.0])
def test_the_probit_step_matches_the_posterior_s_moments(
    simd_target, rng, antennas, prior_variance
):
    observed, mean = signs(rng, 2, 3, antennas), noise(rng, 2, 3, antennas).astype(np.complex64)
    observer = SampleObserver(observed, dsp.SignalModel(10))
    observer.observe(mean, np.full((2, 3, 1), prior_variance, np.float32), 0.05)

    y, m = observed.view(np.float32).astype(float), mean.view(np.float32).astype(float)
    v, deviation = prior_variance / 2, np.sqrt((prior_variance + 0.05) / 2)
    x = y * m / deviation
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
    posterior_mean = m + y * v * ratio / deviation
    posterior_variance = (v - v**2 * ratio * (ratio + x) / deviation**2).mean(-1, keepdims=True)
    variance = 1 / (1 / posterior_variance - 1 / v)
    np.testing.assert_allclose(observer.variance, 2 * variance, rtol=1e-3)
    pseudo = variance * (posterior_mean / posterior_variance - m / v)
    np.testing.assert_allclose(observer.pseudo.view(np.float32), pseudo, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("adc_bits", [1, 3])
@pytest.mark.parametrize("antennas", [2, 7, 33])
def test_the_probit_step_by_antenna_is_that_by_slot_transposed(
    simd_target, rng, antennas, adc_bits
):
    model = dsp.SignalModel(10, adc_bits=adc_bits)
    mean = noise(rng, 1, 40, antennas).astype(np.complex64)
    levels = dsp.quantize(mean + 0.5 * noise(rng, *mean.shape), adc_bits, input_power=1.1)
    variance = rng.uniform(0.05, 1, (1, antennas, 1)).astype(np.float32)
    by_antenna = SampleObserver(levels, model, by_antenna=True)
    by_antenna.observe(mean, variance, 0.05)
    by_slot = SampleObserver(levels.swapaxes(1, 2).copy(), model)
    by_slot.observe(mean.swapaxes(1, 2).copy(), variance, 0.05)
    np.testing.assert_allclose(by_antenna.variance, by_slot.variance, rtol=1e-3)
    # A slot that is steeper than the mean takes only a share of the step.
    whole = by_slot.pseudo.swapaxes(1, 2)
    share = np.linalg.norm(by_antenna.pseudo, axis=2) / np.linalg.norm(whole, axis=2)
    assert share.min() > 0.2 and share.max() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(by_antenna.pseudo, whole * share[..., None], atol=5e-3)


@pytest.mark.parametrize("adc_bits", [1, 2, 3, 4, np.inf])
@pytest.mark.parametrize("antennas", [2, 7, 33, 256])
@pytest.mark.parametrize(
    ("miss", "total"),
    [(1, 0.01), (1, 1.0), (1, 30.0), (8, 0.2), (30, 0.01)],
    ids=["wide cells", "usual", "narrow cells", "tails", "far tails"],
)
def test_the_cell_step_matches_a_cut_gaussian(simd_target, rng, adc_bits, antennas, miss, total):
    """The prior's mean lies about `miss` deviations from the ADCs' input."""
    analog = 1.5 * noise(rng, 6, antennas)
    analog[0, :2] = 4 - 4j, -4 + 4j  # Deep inside the outermost cells.
    mean = (analog + miss * total**0.5 * noise(rng, 6, antennas)).astype(np.complex64)
    levels = twins.quantize(analog, adc_bits, 1).astype(np.complex64)
    levels[1, 0] = 0  # A missing sample.
    cells, step = (0, 0) if adc_bits == np.inf else (2**adc_bits, twins.adc_step(adc_bits, 1))
    given = np.tile(np.float32([0, total]), (1, 6, 1))
    pseudo, found = np.zeros_like(mean[None]), np.empty((1, 6, 4), np.float32)
    _native.probit_step(levels[None], cells, step, mean[None], given, 1, pseudo, found)

    wanted = twins.probit(levels, mean, 0, total, adc_bits, 1)
    means = wanted.curvature, wanted.noise_slope, wanted.noise_information, wanted.mean_information
    np.testing.assert_allclose(found[0], np.hstack(means), rtol=2e-3, atol=1e-4)
    np.testing.assert_allclose(pseudo[0] - mean, wanted.pseudo - mean, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("shape", [(2,), (7,), (100,), (256,), (3, 5), (8, 8)])
def test_the_mixture_step_is_the_exact_posterior(simd_target, rng, shape):
    size, rows = np.prod(shape), 19
    variance = np.geomspace(1e-3, 10, rows, dtype=np.float32)[:, None]
    noisy = channels.draw("los", size, 1, rows, seed=1)[:, 0] + variance**0.5 * noise(
        rng, rows, size
    )
    stack = noisy[None].astype(np.complex64)
    mean, summary = np.empty_like(stack), np.empty((1, rows, 2), np.float32)
    _native.mixture_denoise(stack, variance[None], shape, beam_chain(size)[None], mean, summary)
    for row in range(rows):
        wanted_mean, wanted_summary = twins.smooth(noisy[row], float(variance[row, 0]), shape)
        np.testing.assert_allclose(mean[0, row], wanted_mean, atol=2e-4)
        np.testing.assert_allclose(summary[0, row], wanted_summary, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "sizes", [(1, 1, 2), (4, 3, 16), (7, 16, 17), (240, 16, 256), (16, 250, 100), (33, 64, 19)]
)
def test_the_product_is_numpy_s(simd_target, rng, sizes):
    left, right = (noise(rng, 2, *shape).astype(np.complex64) for shape in (sizes[:2], sizes[1:]))
    np.testing.assert_allclose(product(left, right), left.astype(complex) @ right, atol=1e-4)


@pytest.mark.parametrize(("slots", "users"), [(1, 1), (19, 3), (40, 16), (16, 21)])
@pytest.mark.parametrize("drifts", [False, True])
def test_the_symbol_step_matches_dense_algebra(simd_target, rng, slots, users, drifts):
    mixing, mean = noise(rng, users, 32) / users**0.5, noise(rng, slots, users)
    matched = (mean @ mixing + 0.5 * noise(rng, slots, 32)) @ mixing.conj().T
    gain = 1 + 0.2 * noise(rng, slots if drifts else 1, users)
    level, variance = rng.uniform(0.1, 1, (2, slots, 1))
    wanted = twins.symbol_step(mixing, matched, level, (0.5 * mean, variance), gain, "16qam")

    def narrow(values):
        return values[None].astype(np.complex64 if np.iscomplexobj(values) else np.float32)

    prior = Gaussian(narrow(0.5 * mean), narrow(variance))
    found = Modes(narrow(mixing)).step(narrow(matched), narrow(level), prior, narrow(gain), "16qam")
    for ours, theirs in zip(sum(found, ()), sum(wanted, ()), strict=True):
        np.testing.assert_allclose(ours[0], theirs, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize(("users", "antennas"), [(1, 2), (2, 7), (5, 64), (16, 100)])
def test_the_search_gives_the_exact_llrs(simd_target, rng, users, antennas):
    mixing, signal = noise(rng, users, antennas) / users**0.5, noise(rng, 30, antennas)
    observed = dsp.quantize(signal + 0.5 * noise(rng, 30, antennas))
    steps = rng.choice([-0.3, 0.3], (30, 2 * users)).astype(np.float32)
    llrs = (rng.random(steps.shape) * np.geomspace(5, 500, 30)[:, None]).astype(np.float32)
    found, level = llrs[None].copy(), np.full((1, 30, 1), 0.2, np.float32)
    narrow = [x[None].astype(np.complex64) for x in (observed, signal, mixing)]
    _native.search_signs(*narrow[:2], level, narrow[2], steps[None], found)
    wanted = [
        twins.search(*row[:2], 0.2, mixing, *row[2:])
        for row in zip(observed, signal, steps, llrs, strict=True)
    ]
    assert (found[0] != llrs).any()
    np.testing.assert_allclose(found[0], wanted, atol=0.15)


@pytest.mark.parametrize(("users", "antennas"), [(1, 2), (5, 33), (16, 256)])
@pytest.mark.parametrize(("terms", "others"), [(1, 0), (1, 2), (3, 1)])
def test_the_subcarriers_posterior(simd_target, rng, users, antennas, terms, others):
    sizes = (3, 6), (3, terms * users), (1, others)
    observed, channel, rows = (noise(rng, *x, antennas).astype(np.complex64) for x in sizes)
    level, weights = rng.uniform(0.5, 2, antennas), rng.normal(size=(6, terms)).astype(np.float32)
    weights[:, 0] = 1
    prior = Gaussian(noise(rng, 3, 6, users).astype(np.complex64), np.full((3, 1, users), 0.5, "f"))
    found = Subcarriers(observed, channel, level, rows, weights).posterior(prior)[0]

    h = np.einsum("mq,kqub->kmub", weights, channel.reshape(3, terms, users, -1).astype(complex))
    adjoint = np.linalg.inv(np.diag(level) + rows[0].conj().T @ rows[0]) @ h.conj().swapaxes(2, 3)
    covariance = np.linalg.inv(h @ adjoint + 2 * np.eye(users))
    wanted = (observed[:, :, None] @ adjoint + 2 * prior.mean[:, :, None]) @ covariance
    np.testing.assert_allclose(found, wanted[:, :, 0], atol=1e-3)
