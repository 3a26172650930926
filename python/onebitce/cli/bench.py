"""Time the module against yardsticks, or a link's presets. Keep the machine otherwise idle."""

import argparse
import sys
from typing import Any

from .. import __version__, _native, checks, dsp
from ..dsp.threads import thread_count
from . import options
from .printing import logs_aside, print_json, print_table

EXAMPLE = "--link renew --antennas 8 --users 2"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "groups",
        nargs="*",
        metavar="GROUP",
        help="kernels, beyond, ofdm, radio, coding, threads, testbed, finding, scaling, "
        "streaming, runtime, latency or memory (default: all, or with a link none)",
    )
    parser.add_argument(
        "--simd", choices=_native.simd_targets(), help="the instruction set (default: the best)"
    )
    parser.add_argument("--check", action="store_true", help="exit with 1 if a target is missed")
    options.add_json(parser)
    options.add_link(parser).add_argument(
        "--preamble",
        action=argparse.BooleanOptionalAction,
        help="without one, single-carrier frames aren't searched for",
    )


def run(arguments: argparse.Namespace) -> int:
    from ..benchmarks import timing

    timing.use_simd_target(simd := arguments.simd or _native.simd_targets()[0])
    head = {"format_version": 1, "version": __version__, "simd": simd}
    if not (fields := options.link_fields(arguments)):
        return _time_groups(arguments, head)
    if arguments.groups or arguments.check:
        raise ValueError("a link has no groups and no targets: drop either those or its flags")
    _time_link(dsp.Link.from_fields(fields), arguments, head)
    return 0


def _time_link(link: dsp.Link, arguments: argparse.Namespace, head: dict[str, Any]) -> None:
    from ..benchmarks.testbed import rates_of

    link.require_data()
    rates, cores = {}, thread_count(None)
    with logs_aside():
        for preset in dsp.PRESETS:
            print(f"measuring {preset}", file=sys.stderr)
            rates[preset] = rates_of(link, preset)
    if arguments.json:
        rows = [{"preset": x, "from_samples": a, "from_adcs": b} for x, (a, b) in rates.items()]
        sizes = {"num_antennas": link.num_antennas, "num_users": link.num_users, "cores": cores}
        print_json(head | sizes | {"results": rows})
        return
    size = f"{link.num_antennas} x {link.num_users}"
    print(f"MS/s at each antenna, for {size} on {cores} core{'s' * (cores > 1)} ({head['simd']})")
    table = [(preset, *(f"{x / 1e6:.3g}" for x in found)) for preset, found in rates.items()]
    print_table([("preset", "from complex samples", "from the ADCs' slots"), *table])


def _time_groups(arguments: argparse.Namespace, head: dict[str, Any]) -> int:
    from ..benchmarks import GROUPS

    groups = [checks.choice("GROUP", name, GROUPS) for name in arguments.groups or GROUPS]
    figures = []
    with logs_aside():
        for name in groups:
            print(f"measuring {name}", file=sys.stderr)
            figures += list(GROUPS[name]())
    if arguments.json:
        rows = [
            {**figure._asdict(), "ratio": figure.ratio, "met": figure.met} for figure in figures
        ]
        print_json(head | {"results": rows})
    else:
        table = [[f"on {head['simd']}", "unit", "against", "ours", "theirs", "ratio", "target", ""]]
        for figure in figures:
            against = [f"{figure.yardstick:.4g}", f"{figure.ratio:.2f}"]
            target = f"<= {figure.at_most:g}" if figure.at_most else f">= {figure.at_least or 0:g}"
            verdict = {None: ["", ""], True: [target, "met"], False: [target, "MISSED"]}[figure.met]
            measured = [f"{figure.value:.4g}", *(against if figure.yardstick_name else ["", ""])]
            table.append([figure.name, figure.unit, figure.yardstick_name, *measured, *verdict])
        print_table(table, text_columns=3)
    return int(arguments.check and any(figure.met is False for figure in figures))
