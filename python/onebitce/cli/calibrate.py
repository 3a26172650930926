"""Make a calibration file from one reference user's channel or recording."""

import argparse
from pathlib import Path

import numpy as np

from .. import channels, dsp
from ..programs.calibration import read_reference, top_beam_share
from . import files, options
from .printing import say_read

EXAMPLE = "reference.npy --axes bd --out array.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a channel file, or a recording")
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        default=Path("calibration.json"),
        help="the file to write (default: calibration.json)",
    )
    parser.add_argument("--force", action="store_true", help="overwrite it")
    parser.add_argument("--user", type=int, help="which of a channel file's users, from 0")
    parser.add_argument(
        "--azimuth-deg",
        type=float,
        default=0.0,
        help="the user's angle from broadside (default: 0)",
    )
    parser.add_argument(
        "--delays",
        action=argparse.BooleanOptionalAction,
        help="measure each antenna's delay too (default: for taps and for our OFDM recordings)",
    )
    options.add_array_shape(parser)
    options.add_file_layout(parser)
    parser.add_argument("--antennas", type=int, metavar="B", help="interleaved in one raw file")
    options.add_datatype(parser)


def run(arguments: argparse.Namespace) -> None:
    rows, inputs, is_wideband, description, stated_shape = read_reference(
        arguments.files,
        num_antennas=arguments.antennas,
        **options.pick(arguments, "user", "variable", "axes", "datatype"),
    )
    say_read(description)
    shape = arguments.array_shape or stated_shape
    with_delays = is_wideband if arguments.delays is None else arguments.delays
    measure = channels.calibrate_with_delays if with_delays else channels.calibrate
    with files.guarded(arguments, [arguments.out], inputs=inputs):
        if arguments.out.is_file() and not arguments.force:
            raise FileExistsError(f"{arguments.out} exists: choose another name, or use --force")
        found = measure(rows, azimuth_deg=arguments.azimuth_deg, array_shape=shape)
        channels.save_calibration(arguments.out, found)
    print(f"wrote {arguments.out} for {rows.shape[1]} antennas")
    if isinstance(found, dsp.Calibration):
        print(f"the antennas lie up to {np.ptp(found.delays):.2f} slots apart")
        return
    before, after = (top_beam_share(rows, array_shape=shape, calibration=c) for c in (None, found))
    print(f"energy in the strongest eighth of beams: {before:.0%} before, {after:.0%} after")
