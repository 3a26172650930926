"""Draw the paper's three figures with every method. Run it again to resume."""

import argparse
from pathlib import Path

from . import files, options

EXAMPLE = "--out figures --format pdf"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        default=Path("paper"),
        metavar="FOLDER",
        help="where the figures go (default: paper)",
    )
    parser.add_argument(
        "--format",
        choices=("png", "svg", "pdf"),
        default="png",
        help="of the figures (default: png)",
    )
    parser.add_argument("--frames", type=int, default=192, help="at each point (default: 192)")
    parser.add_argument(
        "--seed", type=int, default=0, help="of the channels, bits and noise (default: 0)"
    )
    parser.add_argument("--los", default="los", metavar="FILE", help="your own LoS channels")
    parser.add_argument("--nlos", default="nlos", metavar="FILE", help="your own non-LoS channels")
    options.add_workers(parser)


def run(arguments: argparse.Namespace) -> None:
    from ..sim import paper, run_sweep

    experiment = paper.experiment(arguments.los, arguments.nlos, arguments.frames, arguments.seed)
    arguments.out.mkdir(parents=True, exist_ok=True)
    path = arguments.out / "results.json"
    figures = paper.figure_paths(arguments.out, arguments.format)
    with files.guarded(arguments, figures, resumed=[path]):
        where = options.pick(arguments, "workers", "scheduler")
        results = run_sweep(experiment, path, **where, show_progress=True)
        paper.save_figures(results, arguments.out, arguments.format)
    print(*figures, path, sep="\n")
