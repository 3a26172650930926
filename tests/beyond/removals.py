"""How to take each step out of the receiver, given pytest's `monkeypatch`."""

from importlib import import_module

import numpy as np

from support import twins

bayes, beam_prior, ep, modes, probit, refine, reception = (
    import_module(f"gnuradio.onebitce.dsp.{name}")
    for name in (
        "estimators.bayes",
        "estimators.beam_prior",
        "detectors.ep",
        "detectors.modes",
        "iterative.probit",
        "iterative.refine",
        "reception",
    )
)
on_grid, leave_out = beam_prior._on_grid, refine.leave_out


def llrs_by(calibrate, degrees=None):
    """The twin of the native LLRs, with another fit or other tails."""

    def llrs(symbols, modulation, variance, least_gain):
        frames = zip(symbols.astype(complex), variance[:, 0], strict=True)
        return np.array([twins.llrs(*x, modulation, calibrate, degrees) for x in frames], "f4")

    return llrs


def fit_variance_only(symbols, expected, modulation):
    weight, variance = 2 + 100 * expected, expected
    for _ in range(4):
        mean, doubt = twins.decide(symbols, variance, modulation)
        residue = np.sum(twins.power(symbols - mean) + doubt, axis=0)
        variance = (residue + weight * expected) / (len(symbols) + weight)
    return symbols, variance


def fit_gain_only(symbols, expected, modulation):
    unbiased = twins.calibrate(symbols, expected, modulation)[0]
    return unbiased, expected * twins.power(unbiased[0] / symbols[0])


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
    "gain fit": (reception, "llrs", llrs_by(fit_variance_only)),
    "variance fit": (reception, "llrs", llrs_by(fit_gain_only)),
    "Student tails": (reception, "llrs", llrs_by(twins.calibrate, 1e9)),
}
