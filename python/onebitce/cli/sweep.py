"""Measure MSE, BER and with LDPC the goodput against SNR. Run the same command again to resume."""

import argparse
import sys
from pathlib import Path
from typing import Any

from .. import dsp
from ..channels import MODELS
from . import files, options, reports
from .printing import say_read

EXAMPLE = "--snr-db -10:5:20 --estimators ml,sand,perfect --out sweep.json --plot sweep.pdf"
_LISTS = "snr_db channels estimators detectors modulations pilots refine adc_bits".split()  # noqa: SIM905
_SIZES = ("num_antennas", "num_users", "data_slots")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def add_list(name: str, meaning: str, kind: object = options.names) -> None:
        flags = dict.fromkeys([f"--{name}", f"--{name.removesuffix('s')}"])
        parser.add_argument(*flags, type=kind, nargs="+", action="extend", help=meaning)  # type: ignore[arg-type]

    add_list("snr-db", "values and START:STEP:STOP ranges (default: -10:5:20)", options.numbers)
    add_list("channels", options.CHANNEL_HELP, _channels)
    add_list("estimators", f"of {', '.join(dsp.ESTIMATORS)}, perfect (default: a few)")
    add_list("detectors", f"of {', '.join(dsp.DETECTORS)} (default: bmmse)")
    add_list("modulations", f"of {', '.join(dsp.MODULATIONS)} (default: qpsk)")
    add_list("pilots", f"of {', '.join(dsp.PILOTS)} (default: sequential)")
    add_list("refine", "rounds of data-aided estimation (default: 0)", options.numbers)
    add_list("adc-bits", "the ADCs' resolutions, of 1 to 4 and inf (default: 1)", options.numbers)
    options.add_file_layout(parser)
    options.add_sample_rate(parser)
    options.add_air(parser)
    options.add_link(parser, lists=True)
    parser.add_argument("--calibration", metavar="FILE", help="of the array in the channel files")
    parser.add_argument(
        "--seed", type=int, default=0, help="of the channels, bits and noise (default: 0)"
    )
    parser.add_argument(
        "--target-errors",
        type=int,
        metavar="N",
        help="a point stops when every receiver has this many bit errors (default: 1000; 0: never)",
    )
    parser.add_argument("--min-frames", type=int, metavar="N", help="at a point (default: 64)")
    parser.add_argument(
        "--max-frames", "--frames", type=int, metavar="N", help="at a point (default: 512)"
    )
    parser.add_argument(
        "-o", "--out", type=Path, help="the JSON results (default: a name made from the parameters)"
    )
    reports.add_arguments(parser)
    parser.add_argument(
        "--plot", type=Path, action="append", default=[], metavar="FILE", help="PNG, SVG or PDF"
    )
    options.add_workers(parser)


def _channels(text: str) -> list[str]:
    names = [text] if Path(text).expanduser().exists() else options.names(text)
    return [str(Path(name).expanduser()) if name.startswith("~/") else name for name in names]


def run(arguments: argparse.Namespace) -> None:
    from ..sim.experiment import Experiment
    from ..sim.runner import default_path, run_sweep

    given: dict[str, Any] = {
        name: [value for group in groups for value in group]
        for name in _LISTS
        if (groups := getattr(arguments, name))
    } | {
        name: value
        for name in ("seed", "target_errors", "min_frames", "max_frames")
        if (value := getattr(arguments, name)) is not None
    }
    given["air"] = options.air(arguments)
    stated = options.link_fields(arguments)
    if stated.keys() - set(_SIZES):
        # A channel file settles the sizes that are left open.
        channels = given.get("channels", Experiment.channels)
        first = min(channels, key=lambda name: not Path(name).is_file())
        given["link"] = options.open_channel(arguments, first)[0]
    else:
        given |= stated
    experiment = Experiment(
        **options.pick(arguments, "variable", "axes", "sample_rate", "calibration"), **given
    )
    path = arguments.out or default_path(experiment)
    inputs = [Path(name) for name in experiment.channels if name not in MODELS]
    with files.guarded(arguments, reports.outputs(arguments), inputs=inputs, resumed=[path]):
        print(f"results go to {path}", file=sys.stderr)
        where = options.pick(arguments, "workers", "scheduler")
        results = run_sweep(experiment, path, **where, show_progress=True, on_read=say_read)
        reports.report(arguments, [results])
