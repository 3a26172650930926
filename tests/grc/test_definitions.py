"""Every YAML file against its Python class, in GRC's own model of a flowgraph."""

import importlib.util
import inspect
import itertools
import re

import numpy as np
import pytest
import yaml
from gnuradio import gr, onebitce
from gnuradio.onebitce import blocks, channels, dsp, links
from gnuradio.onebitce.blocks.runtime.block import SyncBlock
from gnuradio.onebitce.blocks.runtime.commands import setters_of
from gnuradio.onebitce.channels.air import AIR_FIELDS, INTERFERERS
from gnuradio.onebitce.dsp.uplink import FIELD_NAMES, LOOSE_FIELDS

from support import graphs
from support.commands import ROOT, grcc, python
from support.grids import LINKS

DEFINITIONS = {
    path.name.removeprefix("onebitce_").removesuffix(".block.yml"): yaml.safe_load(path.read_text())
    for path in sorted((ROOT / "grc").glob("*.block.yml"))
}
FUNCTIONS = "constellation", "tune_together"
BLOCKS = [name for name in DEFINITIONS if name not in (*FUNCTIONS, "link", "readout")]
# The others need a link. tests/packets and tests/testbed run them.
STREAM_BLOCKS = [name for name in BLOCKS if not name.startswith(("packet_", "radio_"))]
ODD_NAME = 'Zoë\'s "first" take, 100% ${B}'


@pytest.fixture(scope="module")
def platform():
    from gnuradio.grc.core.platform import Platform

    result = Platform(version=gr.version(), prefs=gr.prefs())
    result.build_library([*result.config.block_paths, str(ROOT / "grc")])
    return result


def flowgraph_with(platform, name, link_values=None, **values):
    """The block, with a null source on each input and a null sink on each output."""
    graph = platform.make_flow_graph()
    graph.options_block.params["id"].set_value("trial")
    graph.options_block.params["generate_options"].set_value("no_gui")
    if link_values is not None:
        link, values["link"] = graph.new_block("onebitce_link"), link_values.get("id", "link")
        for key, value in {"id": "link", **link_values}.items():
            link.params[key].set_value(str(value))
    block = graph.new_block(f"onebitce_{name}")
    for key, value in {"id": "block", **values}.items():
        block.params[key].set_value(str(value))
    graph.rewrite()
    graph.rewrite()  # Ports follow values that the first pass evaluated.
    for index, port in enumerate([*block.sinks, *block.sources]):
        if port.domain == "message":
            continue
        other = graph.new_block("blocks_null_source" if port.is_sink else "blocks_null_sink")
        for key, value in {"id": f"null_{index}", "type": port.dtype, "vlen": port.vlen}.items():
            other.params[key].set_value(str(value))
        graph.connect(*((other.sources[0], port) if port.is_sink else (port, other.sinks[0])))
    graph.rewrite()
    graph.validate()
    return graph


def instantiate(platform, graph, folder):
    assert graph.is_valid(), graph.get_error_messages()
    graph.grc_file_path = str(folder / "trial.grc")
    platform.Generator(graph, str(folder)).write()
    spec = importlib.util.spec_from_file_location("trial", folder / "trial.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.trial()


def run_briefly(top):
    """Until the block, or a block within it, has handled items."""
    parts = [part for part in blocks.runtime.ownership.blocks_in(top) if hasattr(part, "outlets")]

    def has_worked(part):
        count = part.nitems_read if part.input_signature().max_streams() else part.nitems_written
        return part.error or count(0)

    top.start()
    graphs.wait_until(lambda: all(map(has_worked, parts)))
    top.stop()
    graphs.finish(top)


def test_every_block_has_a_definition_in_the_one_tree():
    classes = {name for name in blocks.__all__ if inspect.isclass(getattr(blocks, name))}
    assert set(BLOCKS) == classes - {"StreamError"}
    (categories,) = yaml.safe_load((ROOT / "grc/onebitce.tree.yml").read_text()).values()
    listed = [name for category in categories for names in category.values() for name in names]
    assert sorted(listed) == sorted(definition["id"] for definition in DEFINITIONS.values())


@pytest.mark.parametrize("name", [*BLOCKS, *FUNCTIONS])
def test_parameters_are_those_of_the_python_signature(name):
    found = inspect.signature(getattr(onebitce, name)).parameters
    signature = {key: parameter.default for key, parameter in found.items()}
    parameters = {entry["id"]: entry for entry in DEFINITIONS[name]["parameters"]}
    if signature.pop("air", False) is None:
        signature |= dict.fromkeys(AIR_FIELDS)
    assert parameters.keys() - {"channel_file", "show_ports"} == signature.keys()
    for key, entry in parameters.items():
        if "options" in entry and signature.get(key) not in (None, inspect.Parameter.empty):
            assert entry["default"] == str(signature[key])
    for callback in DEFINITIONS[name]["templates"].get("callbacks", []) * (name in BLOCKS):
        assert callable(getattr(getattr(onebitce, name), callback.split("(")[0]))
    assert DEFINITIONS[name]["documentation"]


def test_drop_downs_offer_what_the_code_has():
    tables = {
        "modulation": dsp.MODULATIONS,
        "pilots": dsp.PILOTS,
        "estimator": dsp.ESTIMATORS,
        "detector": dsp.DETECTORS,
        "preset": [*dsp.PRESETS, "custom"],
        "interferer": INTERFERERS,
        "channel": [*channels.MODELS, "file"],
    }
    for name, definition in DEFINITIONS.items():
        tables["method"] = dsp.DETECTORS if name == "bussgang_equalizer" else dsp.ESTIMATORS
        for entry in definition["parameters"]:
            if entry["id"] in tables:
                assert entry["options"] == list(tables[entry["id"]]), (name, entry["id"])


def test_parameters_come_in_one_order_everywhere():
    orders = [[entry["id"] for entry in each["parameters"]] for each in DEFINITIONS.values()]
    before = {pair for order in orders for pair in itertools.combinations(order, 2)}
    assert not {pair for pair in before if pair[::-1] in before}


@pytest.mark.parametrize("name", STREAM_BLOCKS)
def test_each_block_compiles_and_runs_from_its_defaults(platform, name, tmp_path, monkeypatch):
    if name == "sigmf_sink":
        pytest.importorskip("sigmf")
    monkeypatch.chdir(tmp_path)
    np.zeros((9, 256), np.complex64).tofile("raw")
    values = {"path": "raw"} if name == "sigmf_source" else {}
    run_briefly(instantiate(platform, flowgraph_with(platform, name, **values), tmp_path))


@pytest.mark.parametrize(
    "name", [name for name in STREAM_BLOCKS if name not in ("ber_meter", "angle_delay_view")]
)
def test_each_block_takes_a_link_and_hides_its_loose_parameters(
    platform, name, tmp_path, monkeypatch
):
    if name == "sigmf_sink":
        pytest.importorskip("sigmf")
    monkeypatch.chdir(tmp_path)
    np.zeros((9, 12), np.complex64).tofile("raw")
    values = {"path": "raw"} if name == "sigmf_source" else {}
    link = {"num_antennas": 12, "num_users": 3, "data_slots": 20, "adc_bits": 3, "preamble": True}
    graph = flowgraph_with(platform, name, link, **values)
    params = graph.get_block("block").params
    assert {params[key].hide for key in params.keys() & LOOSE_FIELDS} == {"all"}
    top = instantiate(platform, graph, tmp_path)
    assert top.block.link == dsp.Link(
        12, 3, adc_bits=3, waveform=dsp.SingleCarrier(20, preamble=True)
    )
    run_briefly(top)


@pytest.mark.parametrize("name", ["mmwave_source", "mmwave_channel", "frame_sync", "receiver"])
@pytest.mark.parametrize("waveform", ["ofdm", "file"])
def test_the_wideband_blocks_take_an_ofdm_link(platform, name, waveform, tmp_path):
    link = {"num_antennas": 8, "num_users": 2, "waveform": waveform, "link_file": "renew"}
    top = instantiate(platform, flowgraph_with(platform, name, link), tmp_path)
    wanted = links.load("ofdm" if waveform == "ofdm" else "renew", num_antennas=8, num_users=2)
    assert top.block.link == wanted
    run_briefly(top)


GRID_FORM = {"waveform": "grid", "fft_size": 32, "subcarriers": "range(-12, 12)"}
GRID_FORM |= {"prefixes": "[8] + [6] * 5", "gaps": (5, 0, 0, 9, 0, 0)}


@pytest.mark.parametrize(
    "form",
    [
        GRID_FORM | {"known": "'known.npy'"},
        {"waveform": "file", "link_file": "link.json"},
    ],
)
def test_grcc_compiles_a_grid(platform, form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("known.npy", LINKS["wide"].waveform.known)
    links.save("link.json", LINKS["wide"])
    form = form | {"num_antennas": 16, "num_users": 2}
    graph = flowgraph_with(platform, "mmwave_source", form, frames=4)
    assert graph.get_block("block").params["sample_rate"].hide == "none"
    platform.save_flow_graph("trial.grc", graph)
    grcc("trial.grc", tmp_path)
    python(
        "import trial; from gnuradio import onebitce; top = trial.trial(); onebitce.run(top);"
        "assert top.block.link == onebitce.links.load('link.json')"
    )


@pytest.mark.parametrize("name", ["mmwave_channel", "frame_sync", "receiver", "beam_view"])
@pytest.mark.parametrize("text", ["{}", "__import__('numpy').array({}, float)[..., None]"])
def test_a_flat_grid_from_lists_or_an_array(platform, name, text, tmp_path):
    known = [[1, -1, 1, 1, -1, -1, -1, 1] * 4 + [None] * 50]
    form = {"waveform": "grid", "num_users": 1, "fft_size": 1, "subcarriers": [0]}
    form["known"] = text.format(known)
    top = instantiate(platform, flowgraph_with(platform, name, form), tmp_path)
    assert top.block.link.waveform == dsp.Grid(1, [0], np.array(known, float)[..., None])


def test_a_grid_without_known_values_shows_red(platform):
    errors = flowgraph_with(platform, "receiver", {"waveform": "grid"}).get_error_messages()
    assert any("known must be" in error for error in errors), errors


def message_ports(name):
    kind = getattr(onebitce, name)
    commands = getattr(kind, "actions", ()) or setters_of(kind, SyncBlock)
    return {*getattr(kind, "published", ()), *["command"] * bool(commands)}


@pytest.mark.parametrize("name", list(filter(message_ports, BLOCKS)))
def test_commands_and_readings_have_ports_that_connect(platform, name, tmp_path):
    wanted = message_ports(name)
    link = [{}] if name.startswith("packet_") else []
    graph = flowgraph_with(platform, name, *link, show_ports=True)
    ports = [port for port in graph.get_block("block").active_ports() if port.key in wanted]
    assert {port.key for port in ports} == wanted
    strobe, debug = map(graph.new_block, ["blocks_message_strobe", "blocks_message_debug"])
    strobe.params["id"].set_value("strobe")
    debug.params["id"].set_value("debug")
    for port in ports:
        graph.connect(*((strobe.sources[0], port) if port.is_sink else (port, debug.sinks[0])))
    if "command" not in wanted:
        graph.remove_element(strobe)
    graph.rewrite()
    graph.validate()
    instantiate(platform, graph, tmp_path)


@pytest.mark.parametrize("name", ["quantizer", "packet_receiver", "radio_output"])
@pytest.mark.parametrize("is_link_first", [True, False])
def test_a_new_block_and_a_new_link_find_each_other(platform, name, is_link_first, tmp_path):
    if is_link_first:
        graph = flowgraph_with(platform, name, {"id": "onebitce_link_0", "num_antennas": 64})
        graph.get_block("block").params["link"].set_value(link_default(name))
    else:
        graph = flowgraph_with(platform, name)
        link = graph.new_block("onebitce_link")
        link.params["id"].set_value("onebitce_link_0")  # as the canvas names it
        link.params["num_antennas"].set_value("64")
    for _ in range(2):
        graph.rewrite()
    block = graph.get_block("block")
    for port in block.active_ports():
        for other in (x for wire in port.connections() for x in wire if x is not port):
            other.parent.params["vlen"].set_value(str(port.vlen))
    graph.rewrite()
    graph.validate()
    assert str(block.params["link"].get_evaluated()) == "64\N{MULTIPLICATION SIGN}16 QPSK 1 bit"
    assert instantiate(platform, graph, tmp_path).block.link.num_antennas == 64


def link_default(name):
    return next((x["default"] for x in DEFINITIONS[name]["parameters"] if x["id"] == "link"), None)


def test_every_link_field_has_the_same_default():
    assert {*map(link_default, BLOCKS)} == {None, "onebitce_link_0"}


def test_the_link_block_writes_a_pusch(platform, tmp_path):
    form = {"waveform": "nr_pusch", "num_antennas": 8, "mcs": 20, "rntis": [5, 6]}
    link = instantiate(platform, flowgraph_with(platform, "receiver", form), tmp_path).block.link
    assert link == dsp.Link(8, 2, "64qam", waveform=dsp.NrPusch(16, 30, 256, 20, 1, (5, 6)))


def test_a_stage_on_an_ofdm_link_shows_red(platform):
    errors = flowgraph_with(platform, "sand_denoiser", {"waveform": "ofdm"}).get_error_messages()
    assert any("single_carrier" in error for error in errors), errors


def test_the_link_block_has_every_field():
    assert {entry["id"] for entry in DEFINITIONS["link"]["parameters"]} >= FIELD_NAMES - {
        "waveform"
    }


def test_a_wrong_link_shows_red_with_its_cause(platform):
    errors = flowgraph_with(platform, "receiver", {"array_shape": (3, 3)}).get_error_messages()
    assert any("does not hold 256 antennas" in error for error in errors), errors


def test_the_constellation_is_a_variable(platform, tmp_path):
    graph = flowgraph_with(platform, "constellation", modulation="16qam")
    assert instantiate(platform, graph, tmp_path).block.arity() == 16


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("quantizer", {"num_antennas": 1}),
        ("sand_denoiser", {"snr_db": "'loud'"}),
        ("sand_denoiser", {"array_shape": (3, 3)}),
        ("channel_estimator", {"method": "magic"}),
        ("bussgang_equalizer", {"data_slots": 0}),
        ("bussgang_equalizer", {"snr_db": "'auto'", "data_slots": 5}),
        ("detector", {"num_users": 0}),
        ("receiver", {"preset": "custom", "refine": -1}),
        ("mmwave_source", {"channel": "file"}),
        ("mmwave_source", {"data_slots": 10**6}),
        ("mmwave_channel", {"seed": -1}),
        ("mmwave_channel", {"carrier_hz": 28}),
        ("sigmf_source", {}),
        ("beam_view", {"user": 16}),
        ("array_impairments", {"stuck_antennas": 257}),
    ],
)
def test_a_wrong_value_shows_red(platform, name, values):
    errors = flowgraph_with(platform, name, **values).get_error_messages()
    assert any("Assertion" in error for error in errors), errors


def test_odd_file_names_stay_text(platform, tmp_path, recorder_works):
    path = tmp_path / ODD_NAME
    np.save(path, channels.draw("los", 256, 16, 2, seed=1))
    channels.save_calibration(f"{path}.json", np.ones(256, complex))
    for name, values in (
        ("mmwave_source", {"channel": "file", "channel_file": f"{path}.npy"}),
        ("receiver", {"calibration": f"{path}.json", "preset": "custom", "snr_db": "'auto'"}),
        ("sigmf_sink", {"path": path, "datatype": "packed"}),
        ("sigmf_source", {"path": path, "packed": True}),
    ):
        run_briefly(instantiate(platform, flowgraph_with(platform, name, **values), tmp_path))


def test_blocks_with_their_defaults_have_the_same_sizes():
    for key in ("num_antennas", "num_users", "data_slots", "modulation", "pilots"):
        entries = (x for each in DEFINITIONS.values() for x in each["parameters"])
        assert len({x["default"] for x in entries if x["id"] == key}) == 1, key


@pytest.mark.parametrize("name", BLOCKS)
def test_every_parameter_has_a_callback(name):
    callbacks = "".join(DEFINITIONS[name]["templates"]["callbacks"])
    keys = {entry["id"] for entry in DEFINITIONS[name]["parameters"]} - {"show_ports"}
    assert not {key for key in keys if not re.search(rf"\$\{{[^}}]*\b{key}\b", callbacks)}


def test_a_variable_that_cannot_act_says_so(platform, tmp_path, caplog):
    link = {"modulation": "scheme", "adc_bits": "bits"}
    graph = flowgraph_with(platform, "receiver", link, channel_power="level", snr_db="level")
    for name, value in (("scheme", "'qpsk'"), ("bits", "1"), ("level", "1.0")):
        variable = graph.new_block("variable")
        variable.params["id"].set_value(name)
        variable.params["value"].set_value(value)
    graph.rewrite()
    graph.validate()
    top = instantiate(platform, graph, tmp_path)
    caplog.clear()
    top.set_bits(2)
    top.set_level(1.0)
    assert top.block.link.adc_bits == 2 and not caplog.text
    top.set_scheme("16qam")
    assert "receiver ignored a change: the link's modulation can't change" in caplog.text
    top.set_level(2.0)
    assert "channel_power can't change" in caplog.text
    run_briefly(top)
    assert top.block.snr_db() == 2


@pytest.mark.parametrize("name", ["mmwave_source", "mmwave_channel"])
def test_the_air_is_off_by_default_and_follows_a_variable(platform, name, tmp_path):
    def air_of(top):
        return getattr(top.block, "_channel", top.block)._wanted.source.air

    assert air_of(instantiate(platform, flowgraph_with(platform, name), tmp_path)) == channels.Air()
    air = {"carrier_hz": 28e9, "phase_noise_deg": 3, "phase_noise_hz": 5e4}
    air |= {"interferer": "tone", "interferer_db": -7, "interferer_deg": 20}
    graph = flowgraph_with(platform, name, **air, speed_kmh="speed_kmh")
    variable = graph.new_block("variable")
    variable.params["id"].set_value("speed_kmh")
    variable.params["value"].set_value("50")
    graph.rewrite()
    graph.validate()
    top = instantiate(platform, graph, tmp_path)
    assert air_of(top) == channels.Air(**air, speed_kmh=50)
    top.set_speed_kmh(120)
    assert air_of(top) == channels.Air(**air, speed_kmh=120)


def test_the_symbols_need_no_reader_of_the_channel(platform, tmp_path):
    graph = flowgraph_with(platform, "receiver")
    (unwanted,) = graph.get_block("block").sources[1].connections()
    graph.remove_element(unwanted.sink_block)
    graph.rewrite()
    graph.validate()
    top = instantiate(platform, graph, tmp_path)
    top.start()
    graphs.wait_until(lambda: top.block.nitems_written(2) > 0)
    top.stop()
    graphs.finish(top)
