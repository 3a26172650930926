"""Frames on several threads."""

import threading

import numpy as np
import pytest
from gnuradio import onebitce
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.pipeline import Pipeline

from support import graphs
from support.commands import python
from support.signals import noise, small_uplink
from support.wideband import draw_taps, ofdm_link, wideband


@pytest.fixture(scope="module", params=["flat", "ofdm"])
def case(request):
    if request.param == "flat":
        return dsp.Link(128, 8, "16qam"), small_uplink(
            7, 128, 8, 240, 20, modulation="16qam"
        ).frames
    link = ofdm_link(32, 2, data_symbols=4)
    return link, wideband(link, draw_taps("los", link, 3), 20).frames


@pytest.mark.parametrize("preset", dsp.PRESETS)
@pytest.mark.parametrize("snr_db", [20, "auto"])
def test_the_result_is_the_same_for_any_count(case, preset, snr_db):
    link, frames = case
    alone = link.receive(frames, snr_db, preset, threads=1)
    for threads in (2, 16):
        result = link.receive(frames, snr_db, preset, threads=threads)
        np.testing.assert_array_equal(result.llrs, alone.llrs)
        np.testing.assert_array_equal(result.channel, alone.channel)
    block = onebitce.receiver(link=link, snr_db=snr_db, preset=preset, soft=True, threads=3)
    streamed = graphs.chain(frames.reshape(-1, link.num_antennas), block).data()
    np.testing.assert_array_equal(streamed, alone.llrs.ravel())


def test_frames_really_run_at_once_and_an_error_reaches_the_caller(rng, monkeypatch):
    link = dsp.Link(16, 2)
    frames = dsp.quantize(noise(rng, 64, link.frame_slots, 16))
    meeting, caller = threading.Barrier(2, timeout=10), threading.get_ident()

    def meet(*_):
        meeting.wait()
        if threading.get_ident() != caller:
            raise ValueError("from the other thread")

    monkeypatch.setattr(Pipeline, "_in_one_thread", meet)
    with pytest.raises(ValueError, match="from the other thread"):
        link.receive(frames, 20, estimator="ml", threads=2)


def test_scipy_s_own_blas_is_held_to_one_thread_too(tmp_path):
    (tmp_path / "scipy.libs").mkdir()  # Where pip's SciPy keeps it.
    python(f"""
import sys, scipy
scipy.__file__ = {str(tmp_path / "scipy/__init__.py")!r}
from threadpoolctl import threadpool_info
from gnuradio.onebitce.dsp.threads import one_blas_thread
with one_blas_thread:
    # A distribution's SciPy shares our BLAS, and there only this line can fail.
    assert "scipy.linalg" in sys.modules
    import scipy.linalg
    assert all(x["num_threads"] == 1 for x in threadpool_info() if x["user_api"] == "blas")
""")


@pytest.mark.parametrize("threads", [0, 1.5, "many"])
def test_a_bad_count_is_named(case, threads):
    with pytest.raises(ValueError, match="threads"):
        case[0].receive(case[1], 20, "fast", threads=threads)
