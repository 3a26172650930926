"""Say what a file holds: a channel, a recording, a link, a calibration or a sweep."""

import argparse
from pathlib import Path

from ..programs import inspection
from . import files, options
from .printing import print_table

EXAMPLE = "capture.sigmf-meta --plot beams.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a file, or one per antenna")
    parser.add_argument(
        "--as",
        dest="kind",
        choices=("channel", "recording"),
        help="what a stored array is (default: a channel, if it can be)",
    )
    options.add_file_layout(parser)
    parser.add_argument("--antennas", type=int, metavar="B", help="where the file doesn't say")
    parser.add_argument("--users", type=int, metavar="U", help="where a channel file doesn't say")
    options.add_array_shape(parser)
    options.add_datatype(parser)
    parser.add_argument(
        "--plot",
        type=Path,
        nargs="?",
        const=Path("beamspace.png"),
        metavar="FILE",
        help="draw beamspace into a PNG, SVG or PDF file (default: beamspace.png)",
    )


def run(arguments: argparse.Namespace) -> None:
    found = inspection.inspect(
        arguments.files,
        num_antennas=arguments.antennas,
        num_users=arguments.users,
        **options.pick(arguments, "kind", "variable", "axes", "datatype"),
    )
    print(found.description)
    if found.link:
        print(f"it states {inspection.describe_link(found.link.fields())}")
    if found.antennas is not None:
        rows = [
            (str(index), f"{each.power_db:.1f}", f"{each.dc:.3f}", f"{each.clipped:.2%}")
            for index, each in enumerate(found.antennas)
        ]
        print_table([("antenna", "power (dB)", "DC / rms", "at its peak"), *rows])
    if arguments.plot:
        with files.guarded(arguments, [arguments.plot], inputs=found.files):
            inspection.plot_beamspace(found, arguments.plot, arguments.array_shape)
        print(f"wrote {arguments.plot}")
