"""Time the module against yardsticks on this machine. Keep it otherwise idle."""

import argparse
import sys

from .. import __version__, _native, checks
from . import options
from .printing import logs_aside, print_json, print_table

EXAMPLE = "kernels streaming"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "groups",
        nargs="*",
        metavar="GROUP",
        help="kernels, beyond, ofdm, threads, testbed, scaling, streaming, runtime, latency or "
        "memory (default: all)",
    )
    parser.add_argument(
        "--simd", choices=_native.simd_targets(), help="the instruction set (default: the best)"
    )
    parser.add_argument("--check", action="store_true", help="exit with 1 if a target is missed")
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..benchmarks import GROUPS

    groups = [checks.choice("GROUP", name, GROUPS) for name in arguments.groups or GROUPS]
    simd = arguments.simd or _native.simd_targets()[0]
    _native.use_simd_target(simd)
    figures = []
    with logs_aside():
        for name in groups:
            print(f"measuring {name}", file=sys.stderr)
            figures += list(GROUPS[name]())
    if arguments.json:
        rows = [
            {**figure._asdict(), "ratio": figure.ratio, "met": figure.met} for figure in figures
        ]
        print_json({"format_version": 1, "version": __version__, "simd": simd, "results": rows})
    else:
        table = [[f"on {simd}", "unit", "against", "ours", "theirs", "ratio", "target", ""]]
        for figure in figures:
            against = [f"{figure.yardstick:.4g}", f"{figure.ratio:.2f}"]
            target = f"<= {figure.at_most:g}" if figure.at_most else f">= {figure.at_least or 0:g}"
            verdict = {None: ["", ""], True: [target, "met"], False: [target, "MISSED"]}[figure.met]
            measured = [f"{figure.value:.4g}", *(against if figure.yardstick_name else ["", ""])]
            table.append([figure.name, figure.unit, figure.yardstick_name, *measured, *verdict])
        print_table(table, text_columns=3)
    return int(arguments.check and any(figure.met is False for figure in figures))
