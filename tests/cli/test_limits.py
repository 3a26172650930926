"""Past the stated limits the refusal is immediate; within them, memory follows the job."""

import resource
import tracemalloc

import pytest
from gnuradio.onebitce import dsp
from gnuradio.onebitce.dsp.pipeline import Pipeline

from support.commands import cli_error
from support.signals import small_uplink


def cap_memory():
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))


@pytest.mark.parametrize("command", [["demo"], ["sweep"], ["record", "a"]])
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--antennas", 10**9), "from 2 to 4096"),
        (("--users", 10**9), "from 1 to 256"),
        (("--data-slots", 10**12), "from 0 to 1000000"),
        (("--antennas", 4096, "--data-slots", 10**6), "samples a frame"),
    ],
)
def test_an_oversized_job_is_refused_under_a_memory_cap(
    tmp_path, command, flags, cause, monkeypatch
):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    assert cause in cli_error(*command, *flags, cwd=tmp_path, preexec_fn=cap_memory, timeout=30)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("preset", ["fast", "best"])
def test_ten_times_the_job_takes_at_most_ten_times_the_memory(preset):
    def peak(antennas, slots):
        frames = small_uplink(1, antennas, 16, slots).frames[0]
        link = dsp.Link(antennas, 16, waveform=dsp.SingleCarrier(slots))
        pipeline = Pipeline(link, 10, **dsp.PRESETS[preset], threads=1)
        pipeline(frames[None])  # Otherwise its plan would count, unless another test has made it.
        tracemalloc.start()
        assert pipeline(frames[None]).llrs.shape == (1, slots, 16, 2)
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return highest + pipeline.pool.workspace_bytes()

    usual = peak(256, 240)
    assert max(peak(2560, 240), peak(256, 2400)) <= 11 * usual
