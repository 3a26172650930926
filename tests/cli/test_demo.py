import json

import numpy as np
import pytest
from gnuradio.onebitce import channels
from gnuradio.onebitce.cli import COMMANDS, build_parser

from support.commands import cli, cli_error


def test_the_table_has_the_three_estimators_and_the_speed():
    lines = cli("demo", "--frames", 4).stdout.splitlines()
    assert lines[0].startswith("256 antennas, 16 users")
    assert [line.split()[0] for line in lines[3:6]] == ["ml", "alpha_beaches", "sand"]
    assert any("slots per second" in line for line in lines[6:])
    assert "--presets paper,best" in lines[-1]


def test_a_seed_repeats_and_a_file_gives_the_size(tmp_path):
    path = tmp_path / "my 'é' channel.npy"
    np.save(path, channels.draw("los", 64, 4, 5, seed=1))
    flags = "--channel", path, "--snr-db", "-3", "--frames", 9, "--seed", 5, "--json"
    first, second = (json.loads(cli("demo", *flags).stdout) for _ in range(2))
    assert first["parameters"]["num_antennas"] == 64
    assert first["results"]["sand"]["bits"] == 9 * 240 * 4 * 2
    assert first["results"]["sand"]["mse_db"] < first["results"]["ml"]["mse_db"] - 3
    for name, result in first["results"].items():
        assert result == pytest.approx(second["results"][name])


def test_the_quadriga_file_streams_to_the_reference_figures(reference_data):
    flags = "--channel", reference_data / "quadriga_nlos.mat", "--modulation", "16qam"
    sand = json.loads(cli("demo", *flags, "--frames", 48, "--json").stdout)["results"]["sand"]
    assert sand["mse_db"] == pytest.approx(-4.78, abs=0.15)
    assert sand["ber"] == pytest.approx(8.66e-2, rel=0.04)


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--channel", "missing.mat", "missing.mat"),
        ("--frames", 0, "frames"),
        ("--users", 0, "users"),
    ],
)
def test_bad_input_is_one_line(flag, value, cause):
    assert cause in cli_error("demo", flag, value)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example_that_parses(name, capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args([name, "--help"])
    example = capsys.readouterr().out.split("example:")[1].split()
    assert build_parser().parse_args(example[1:]).command == name
