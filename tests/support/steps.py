"""Runs `best` without some of its steps."""

import contextlib
import functools
from importlib import import_module

import pytest
from gnuradio.onebitce import _native
from gnuradio.onebitce.dsp.engine.batch import Effort

CALLERS = "engine.receive", "estimators.bayes", "detectors.ep"


@contextlib.contextmanager
def without(*steps):
    omitted = sum(1 << _native.LOOP_STEPS.index(step) for step in steps)
    with pytest.MonkeyPatch.context() as patch:
        for name in CALLERS:
            caller = import_module(f"gnuradio.onebitce.dsp.{name}")
            patch.setattr(caller, "Effort", functools.partial(Effort, omitted=omitted))
        yield
