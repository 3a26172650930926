"""Redraw stored sweep results, from one file or several."""

import argparse
import sys
from pathlib import Path

from . import files, reports
from .printing import say_read

EXAMPLE = "sweep.json --metric ber --out ber.pdf"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", type=Path, nargs="+", metavar="RESULTS", help="from a sweep")
    parser.add_argument(
        "-o",
        "--out",
        "--plot",
        dest="plot",
        type=Path,
        action="append",
        metavar="FILE",
        help="PNG, SVG or PDF (default: the first file's name with .png)",
    )
    reports.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from ..sim import Results

    arguments.plot = arguments.plot or [arguments.files[0].with_suffix(".png")]
    stored = [Results.load(path) for path in arguments.files]
    for path, results in zip(arguments.files, stored, strict=True):
        say_read(f"{path}: {results.description}")
        if not results.complete:
            print(f"{path} is unfinished: its sweep can be resumed", file=sys.stderr)
        if results.experiment.air != stored[0].experiment.air:
            raise ValueError(
                f"{arguments.files[0]} and {path} differ in motion, phase noise or interferer, "
                "and would fall into the same curves: plot each alone"
            )
    with files.guarded(arguments, reports.outputs(arguments), inputs=arguments.files):
        reports.report(arguments, stored)
