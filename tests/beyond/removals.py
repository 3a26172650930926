"""How to take each step out of the receiver, given pytest's `monkeypatch`."""

from importlib import import_module

import numpy as np

from support import twins

bayes, beam_prior, ep, modes, probit, refine, soft = (
    import_module(f"gnuradio.onebitce.dsp.{name}")
    for name in (
        "estimators.bayes",
        "estimators.beam_prior",
        "detectors.ep",
        "detectors.modes",
        "iterative.probit",
        "iterative.refine",
        "detectors.soft",
    )
)
on_grid, calibrate, leave_out = beam_prior._on_grid, soft.calibrate, refine.leave_out


def fit_variance_only(symbols, expected, modulation, **_):
    slots, weight, variance = symbols.shape[1], 2 + 100 * expected, expected
    for _ in range(4):
        mean, doubt = soft.posterior(symbols, variance, modulation)
        residue = np.sum(twins.power(symbols - mean) + doubt, axis=1, keepdims=True)
        variance = (residue + weight * expected) / (slots + weight)
    return symbols, np.broadcast_to(variance, symbols.shape)


def fit_gain_only(symbols, expected, modulation, **_):
    unbiased = calibrate(symbols, expected, modulation)[0]
    return unbiased, expected * twins.power(unbiased / symbols)


def keep_in(observer, sent, trust, *channel):
    return leave_out(observer, sent, 0 * trust, *channel)


REPLACEMENTS = {
    "leave-one-out": (refine, "leave_out", keep_in),
    "damped observations": (refine, "_DAMPING", 1.0),
    "LLR shrinkage": (refine, "llr_shrinkage", lambda h: np.ones_like(h.variance).swapaxes(1, 2)),
    "search": (ep.Search, "suits", lambda *_: False),
    "echo": (ep, "without_echo", lambda symbols, *_: symbols),
    "noise learning": (probit.SampleObserver, "likelier_noise", lambda _, noise: noise),
    "gain learning": (ep, "likelier_gain", lambda symbols, *_: np.ones_like(symbols[:, :1])),
    "division cap": (modes, "_MOST_DIVIDED", 0.9999),
    "few users' noise": (probit, "_FEW_USERS_NOISE", 0),
    "amplitude doubt": (bayes, "amplitude_doubt", lambda *_: 0),
    "scale": (bayes, "likelier_scale", lambda *_: np.float32(1)),
    "damping": (bayes.Gaussian, "towards", lambda _, other, share: other),
    "gain spread": (bayes, "_GAIN_SPREAD", 0),
    "second grid": (beam_prior, "_on_grid", lambda grid, noise, _: on_grid(grid, noise, 0.0)),
    "lean": (beam_prior, "_GRID_PREFERENCE", 0),
    "flat prior": (beam_prior, "sparse_share", lambda evidence, *_: np.ones_like(evidence)),
    "gain fit": (soft, "calibrate", fit_variance_only),
    "variance fit": (soft, "calibrate", fit_gain_only),
    "Student tails": (soft, "_PRIOR_DEGREES", 1e9),
}
