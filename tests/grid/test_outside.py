"""Other people's frames, each from a link file or a trace's own link, through `receive`."""

import json

import h5py
import numpy as np
import pytest
from gnuradio.onebitce import channels, dsp, links
from gnuradio.onebitce.channels.link import propagate
from gnuradio.onebitce.cli import main

from support import traces

UNQUANTIZED = ("--adc-bits", "inf")


@pytest.fixture
def receive(tmp_path, monkeypatch):
    """Gives the command's wrong bits, in the shape of those that were sent."""
    monkeypatch.chdir(tmp_path)

    def errors(sent, *arguments):
        assert not main(["receive", *map(str, arguments), "--bits-out", "bits"])
        return np.fromfile("bits", np.uint8).reshape(sent.shape) != sent

    return errors


def write_link(known, modulation, **grid):
    np.save("known.npy", known)
    waveform = {"kind": "grid", "known": "known.npy", **grid}
    header = {"format": "gr-onebitce link", "format_version": 1}
    with open("link.json", "w") as file:
        json.dump({**header, "modulation": modulation, "waveform": waveform}, file)
    return "--link", "link.json"


def through_the_air(sent, snr_db, lead):
    """(slots, U) of the power 1 -> a file of 64 antennas, with noise before and after."""
    source = channels.ChannelSource("nlos", 64, waveform=links.load("link.json").waveform)
    sent = np.pad(sent, ((lead, 200), (0, 0))).astype(np.complex64)
    received = np.empty((1, len(sent), 64), np.complex64)
    propagate(sent[None], source, snr_db, 1, 0, received)
    np.save("samples.npy", received[0])
    return "samples.npy"


@pytest.mark.parametrize(
    ("flags", "bound"),
    [(UNQUANTIZED, 0), ((*UNQUANTIZED, "--preset", "best"), 0), (("--preset", "best"), 1e-3)],
)
def test_agoras_trace(receive, reference_data, flags, bound):
    path = reference_data / "agora/trace_32x4.hdf5"
    with h5py.File(path) as file:
        symbols = file["Data/TxUplink"][0, 0, -1].view(np.complex64).T
    wrong = receive(np.tile(dsp.demodulate(symbols, "16qam"), (5, 1, 1, 1)), path, *flags)
    active = [wrong[frame][:, [frame % 4, (frame + 1) % 4]] for frame in range(5)]
    assert np.mean(active) <= bound


@pytest.mark.parametrize(
    ("modulation", "preset", "adc_bits", "bound"),
    [
        ("qpsk", "paper", "inf", 5e-4),
        ("qpsk", "best", "inf", 2e-4),
        ("qpsk", "best", "2", 1.5e-2),
        ("qpsk", "best", "1", 9.5e-2),
        ("16qam", "paper", "inf", 5e-3),
        ("16qam", "best", "inf", 6e-4),
    ],
)
def test_hhis_recordings(receive, reference_data, modulation, preset, adc_bits, bound):
    power = {"qpsk": 2, "16qam": 10}[modulation]
    path = reference_data / f"hhi/{modulation}.npz"
    with np.load(path) as file:
        training, data = file["training"] / power**0.5, file["data"] / power**0.5
    known = np.concatenate([training, np.full(data.shape, np.nan)]).T
    link = write_link(known, modulation, fft_size=1, subcarriers=[0])
    sent = dsp.demodulate(data, modulation)
    flags = "--variable", "samples", "--preset", preset, "--adc-bits", adc_bits
    assert receive(sent, path, *link, *flags).mean() < bound


@pytest.mark.parametrize(("flags", "bound"), [(UNQUANTIZED, 0), (("--preset", "best"), 1e-3)])
def test_sounders_layout_from_a_link_file(receive, flags, bound):
    trace = traces.sounder()
    places = np.r_[trace.attributes["OFDM_DATA_SC"], trace.attributes["OFDM_PILOT_SC"]]
    known = np.zeros((2, 40, 52), complex)
    known[0, :10] = known[1, 10:20] = trace.attributes["OFDM_PILOT_F"].view(complex)[places]
    known[:, 20:] = [np.nan] * 48 + [1, 1, -1, 1]
    layout = {"prefixes": 16, "gaps": ([320] + [0] * 9) * 4, "labels": "802.11"}
    link = write_link(known, "16qam", fft_size=64, subcarriers=(places - 32).tolist(), **layout)
    samples = through_the_air(trace.sent.reshape(-1, 2) * (64 / 52 / 2) ** 0.5, 20, lead=777)
    assert receive(trace.bits, samples, *link, *flags).mean() <= bound


@pytest.mark.parametrize(
    ("trace", "late"),
    [
        (traces.sounder(), -30),
        (traces.sounder(), 30),
        (traces.agora(), 0),
        (traces.agora("QPSK", (16, 40, 24), skipped=1), 11),
        (traces.agora("16QAM", (8, 0, 0), skipped=0, combs=True), 0),
    ],
)
def test_traces_that_we_wrote_need_no_flag(receive, trace, late, capfd):
    assert not receive(trace.bits, trace.write("a.hdf5", late=late), *UNQUANTIZED, "--json").any()
    report = json.loads(capfd.readouterr().out)
    assert (report["frames"], report["lost_frames"], report["gaps"]) == (3, 0, 0)


def nr_as_a_grid(file, count):
    """The link's flags, the first `count` slots as sent, and their coded bits."""
    pusch, grid = json.loads(str(file["pusch"])), file["grid"][:count]
    size, slots_per_ms, used = pusch["fft_size"], pusch["spacing_khz"] // 15, grid.shape[-1]
    is_long = np.arange(14 * slots_per_ms) % (7 * slots_per_ms) == 0
    prefixes = size * 9 // 128 + is_long * size * slots_per_ms // 128
    seconds = (np.cumsum(prefixes + size) - size) / (size * 1e3 * pusch["spacing_khz"])
    symbols = (14 * file["slot_numbers"][0] + np.arange(14 * count)) % len(prefixes)
    prefixes, seconds = prefixes[symbols], seconds[symbols]

    layout = {"subcarriers": list(range(-used // 2, used // 2)), "prefixes": prefixes[:14].tolist()}
    known = np.where(file["is_data"], np.nan, grid)
    flags = write_link(known, str(file["modulation"]), fft_size=size, **layout)
    link = links.load("link.json", num_antennas=64)
    bits = file["coded_bits"][:count].reshape(count, link.num_users, -1, link.bits_shape[-1])
    bits = bits.swapaxes(1, 2)

    # A plain grid has no phase for each symbol, so that of TS 38.211, 5.4 is undone here.
    turns = np.exp(2j * np.pi * pusch["carrier_hz"] * seconds).repeat(prefixes + size)
    sent = file["samples"][: len(turns)] * turns[:, None] * link.waveform.amplitude(link.num_users)
    np.testing.assert_allclose(sent, link.transmit(bits).reshape(sent.shape), atol=1e-4)
    return flags, sent, bits


@pytest.mark.parametrize(
    ("name", "count", "bound"),
    [("a_30khz_16qam", 4, 5e-3), ("b_15khz_qpsk", 4, 1e-4), ("c_120khz_64qam", 1, 0.11)],
)
def test_nr_slots_as_plain_grids(receive, reference_data, name, count, bound):
    with np.load(reference_data / f"nr/{name}.npz") as file:
        link, sent, bits = nr_as_a_grid(file, count)
    samples = through_the_air(sent, 15, lead=1234)
    paper, best = (receive(bits, samples, *link, "--preset", x).mean() for x in ("paper", "best"))
    assert best <= min(bound, 0.8 * paper)
