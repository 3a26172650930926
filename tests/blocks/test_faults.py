"""Each fault ends in the right result or a clear message: never a hang, a crash or nonsense."""

import signal
import subprocess
import threading

import numpy as np
import pytest
from gnuradio import blocks, gr, onebitce
from gnuradio.onebitce import channels, dsp

from support import graphs
from support.commands import COMMAND, background, cli, cli_error
from support.signals import small_uplink, uplink

B, U, T = 32, 4, 20
FRAME, FRAME_BITS = U + T, T * U * 2


def chain(estimator="sand", detector="bmmse", refine=0, soft=False, snr_db=10, size=(B, U, T)):
    antennas, users, slots = size
    if refine:
        return [onebitce.receiver(*size, snr_db, preset="best", soft=soft)]
    return [
        onebitce.channel_estimator(antennas, snr_db, users, slots, estimator),
        onebitce.bussgang_equalizer(*size, snr_db, detector),
        onebitce.detector(users, slots, "qpsk", soft),
    ]


RECEIVERS = [*dsp.PRESETS.values(), {"estimator": "bayes", "detector": "ep"}, {"detector": "bzf"}]
every_receiver = pytest.mark.parametrize(
    "settings", RECEIVERS, ids=lambda s: "-".join(map(str, s.values()))
)


@every_receiver
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("slot", [1, U + 5])
@pytest.mark.parametrize("max_items", [3, 10_000_000])
def test_a_nan_spoils_one_frame_and_is_counted(settings, value, slot, max_items, caplog):
    frames = small_uplink().frames
    wanted = graphs.chain(frames, *chain(**settings, soft=True)).data().reshape(5, -1)
    frames[2, slot, 7] = value
    stages = chain(**settings, soft=True)
    found = graphs.chain(frames, *stages, max_items=max_items).data().reshape(5, -1)
    np.testing.assert_allclose(
        np.delete(found, 2, 0), np.delete(wanted, 2, 0), rtol=0.02, atol=0.02
    )
    assert np.isfinite(found).all() and not found[2].all()
    assert stages[-1].spoiled_frames() == 1
    assert "NaN or Inf" in caplog.text


@pytest.mark.parametrize("packed", [False, True])
def test_the_quantizer_counts_bad_slots(packed):
    slots = small_uplink().analog.reshape(-1, B)
    slots[3, :2], slots[50, 31] = np.nan, -np.inf
    adcs = onebitce.quantizer(B, packed=packed)
    graphs.chain(slots, adcs)
    assert adcs.spoiled_slots() == 2


@every_receiver
@pytest.mark.parametrize("snr_db", [10, np.inf, "auto"])
@pytest.mark.parametrize("oddity", ["blank pilots", "twins"])
def test_a_degenerate_frame_leaves_the_next_one_right(settings, snr_db, oddity):
    channel = channels.draw("los", B, U, 2, seed=1)
    channel[0, 1] = channel[0, 0]
    frames = uplink(channel, np.inf, slots=T).frames
    frames[0, :U] *= oddity == "twins"
    found = graphs.chain(frames, *chain(**settings, soft=True, snr_db=snr_db)).data().reshape(2, -1)
    wanted = dsp.receive(frames[1], U, snr_db, **settings).bits.ravel()
    assert np.isfinite(found).all()
    assert np.mean((found[1] > 0) != wanted) < 0.01
    assert found[0].any() == (oddity == "twins")


@every_receiver
@pytest.mark.parametrize("snr_db", [10, np.inf])
def test_as_many_users_as_antennas(settings, snr_db):
    link = uplink(channels.draw("rayleigh", 8, 8, 20, seed=1), snr_db, slots=T)
    llrs = graphs.chain(
        link.frames, *chain(**settings, soft=True, snr_db=snr_db, size=(8, 8, T))
    ).data()
    assert np.isfinite(llrs).all()
    assert np.mean((llrs > 0) != link.bits.ravel()) < 0.45


@pytest.mark.parametrize(
    ("stages", "cause"),
    [
        (lambda: [onebitce.sand_denoiser(B, 10, U, T + 1), *chain()[1:]], "data_slots=20 here"),
        (lambda: [onebitce.sand_denoiser(B, 10), *chain()[1:]], "num_users=4 here"),
        (lambda: [*chain()[:2], onebitce.detector(U, T - 1, "qpsk")], "data_slots=19 here"),
    ],
)
def test_blocks_that_disagree_on_the_layout_say_so_without_any_tag(stages, cause):
    with pytest.raises(onebitce.StreamError, match=f"disagree.*{cause}"):
        graphs.chain(small_uplink().frames, *stages())


@pytest.mark.parametrize(
    "sent", [{"pilots": "dft"}, {"modulation": "16qam"}, {"preamble": True}, {"num_users": 2}]
)
@pytest.mark.parametrize("refine", [0, 3])
def test_a_receiver_that_disagrees_with_the_source_says_so(sent, refine):
    graph = gr.top_block()
    source = onebitce.mmwave_source(**{"num_antennas": B, "num_users": U, "data_slots": T, **sent})
    pace = blocks.throttle(8 * B, 1e7)
    graph.connect(source, pace, onebitce.quantizer(B), *chain(refine=refine), blocks.null_sink(1))
    with pytest.raises(onebitce.StreamError, match=f"disagree.*{next(iter(sent))}"):
        graphs.run(graph)


@pytest.mark.parametrize("refine", [0, 3])
@pytest.mark.parametrize("max_items", [2, 10_000_000])
@pytest.mark.parametrize("shift", [-22, -7, 0, 2, 9])
def test_tags_that_come_early_late_or_twice(refine, max_items, shift, caplog):
    frames = small_uplink().frames
    second = np.concatenate([frames[1], frames[4]])[: FRAME + shift]
    stream = np.concatenate([frames[0], second, frames[2], frames[3]])
    tags = [graphs.tag(offset) for offset in (0, FRAME, 2 * FRAME + shift, 2 * FRAME + shift)]
    stages = chain(refine=refine)
    bits = graphs.chain(stream, *stages, tags=tags, max_items=max_items).data()
    wanted = dsp.receive(frames, U, 10, **dsp.PRESETS["best" if refine else "paper"]).bits
    np.testing.assert_array_equal(bits[:FRAME_BITS], wanted[0].ravel())
    np.testing.assert_array_equal(bits[-2 * FRAME_BITS :], wanted[2:4].ravel())
    assert stages[-1].short_frames() == bool(shift) == ("inside a frame" in caplog.text)


class Bench:
    """An endless simulation with a BER meter."""

    def __init__(self, frames=0, seed=1):
        self.graph, self.meter = gr.top_block(), onebitce.ber_meter()
        self.source = onebitce.mmwave_source(64, 2, 50, 20, frames=frames, seed=seed)
        self.stages = chain(snr_db=20, size=(64, 2, 50))
        self.graph.connect(self.source, onebitce.quantizer(64), *self.stages, self.meter)
        self.graph.connect((self.source, 2), (self.meter, 1))

    def decodes(self, bits=20_000):
        self.meter.reset()
        graphs.wait_until(lambda: self.meter.bits() > bits)
        return self.meter.ber() < 0.05

    def stop(self):
        self.graph.stop()
        graphs.finish(self.graph)


def test_setters_from_other_threads_under_load():
    bench = Bench()
    estimator, equalizer, _ = bench.stages
    changes = {
        bench.source.set_snr_db: [15, 25],
        bench.source.set_channel: ["nlos", "los"],
        estimator.set_method: ["bayes", "nomp", "sand"],
        estimator.set_snr_db: [15, 20],
        equalizer.set_method: ["ep", "bzf", "bmmse"],
        equalizer.set_snr_db: ["auto", 20],
    }

    def hammer(setter, values):
        for value in values * 40:
            setter(value)
            threading.Event().wait(0.003)

    threads = [threading.Thread(target=hammer, args=change) for change in changes.items()]
    bench.graph.start()
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert bench.decodes()
    bench.stop()
    assert [stage.short_frames() for stage in bench.stages] == [0, 0, 0]


def test_the_receiver_s_setters_choose_what_dsp_would_run():
    frames, receiver = small_uplink().frames, onebitce.receiver(B, U, T, 0, soft=True)
    receiver.set_preset("best", refine=2)
    receiver.set_snr_db(10)
    receiver.set_estimator("nomp")
    receiver.set_detector("bzf")
    receiver.set_refine(1)
    wanted = dsp.receive(frames, U, 10, estimator="nomp", detector="bzf", refine=1).llrs.ravel()
    np.testing.assert_allclose(graphs.chain(frames, receiver).data(), wanted, rtol=0.01, atol=0.01)


def test_a_change_restarts_the_meter_where_it_takes_effect():
    bench, readings = Bench(), blocks.vector_sink_f()
    bench.graph.connect(bench.meter, readings)
    bench.graph.start()
    graphs.wait_until(lambda: len(readings.data()) > 10)
    bench.source.set_snr_db(-40)
    graphs.wait_until(lambda: readings.data()[-1] > 0.1)
    bench.stop()
    # No reading mixes frames from before the change with frames from after it.
    assert all(ber < 0.1 or ber > 0.45 for ber in readings.data())


def test_lock_and_unlock():
    bench = Bench()
    bench.graph.start()
    for _ in range(10):
        bench.graph.lock()
        bench.graph.unlock()
        assert bench.decodes()
    bench.stop()


def test_200_starts_and_stops_leave_a_whole_run_right():
    bench = Bench(frames=300)
    graphs.run(bench.graph)
    wanted = bench.meter.errors(), bench.meter.bits()
    threads = threading.active_count()
    for _ in range(200):
        bench.graph.start()
        bench.stop()
    graphs.run(bench.graph)
    assert (bench.meter.errors(), bench.meter.bits()) == wanted
    assert threading.active_count() <= threads + 2


def test_two_flowgraphs_in_one_process():
    alone, *pair = (Bench(frames=500, seed=seed) for seed in (1, 1, 2))
    graphs.run(alone.graph)
    for bench in pair:
        bench.graph.start()
    for bench in pair:
        graphs.finish(bench.graph)
    assert alone.meter.errors() == pair[0].meter.errors() != pair[1].meter.errors()


def test_ctrl_c_ends_a_command_at_once(tmp_path, recorder_works):
    data = tmp_path / "a.sigmf-data"
    flags = "record", data, "--antennas", 8, "--users", 2, "--frames", 10**7
    with background(*COMMAND, *flags, stderr=subprocess.PIPE) as command:
        graphs.wait_until(lambda: data.exists() and data.stat().st_size)
        command.send_signal(signal.SIGINT)
        assert command.wait(10) == 130
        assert command.stderr.read().endswith(b"interrupted\n")
    assert data.stat().st_size % 32 == 0


def test_a_full_disk(tmp_path, recorder_works):
    small = "--antennas", 8, "--users", 2
    cli("record", tmp_path / "a", *small)
    assert "No space left" in cli_error("receive", tmp_path / "a", "--bits-out", "/dev/full")
    for name in ("b.sigmf-data", "table.csv"):
        (tmp_path / name).symlink_to("/dev/full")
    assert "No space left" in cli_error("record", tmp_path / "b", *small, "--force")
    flags = "--frames", 2, "--out", "kept.json", "--csv", "table.csv"
    assert "No space left" in cli_error("sweep", *small, *flags, cwd=tmp_path)
    assert (tmp_path / "kept.json").exists()
