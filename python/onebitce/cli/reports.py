"""What `sweep` and `plot` both make of results: a table or JSON, CSV and plots."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from . import options
from .printing import print_json, print_table

if TYPE_CHECKING:
    from ..sim import Results, Row

_EACH = ("mse", "ber", "bler", "goodput")
_METRICS = {"all": _EACH, "both": ("mse", "ber")} | {name: (name,) for name in _EACH}
_LABELS = ("channel", "modulation", "pilots", "estimator", "detector", "refine", "adc_bits")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write the table as CSV")
    parser.add_argument(
        "--metric",
        choices=_METRICS,
        default="all",
        help="what to plot (default: all that were measured; both: mse and ber)",
    )
    options.add_json(parser)


def outputs(arguments: argparse.Namespace) -> list[Path | None]:
    """The files that `report` writes."""
    if arguments.plot:
        from ..sim import plots

        for path in arguments.plot:
            plots.check_path(path)
    return [arguments.csv, *arguments.plot]


def report(arguments: argparse.Namespace, stored: "Sequence[Results]") -> None:
    from ..sim.results import save_csv

    rows = [row for results in stored for row in results.rows()]
    if arguments.csv:
        save_csv(rows, arguments.csv)
    if arguments.json:
        documents = [results.document() for results in stored]
        print_json(documents if len(documents) > 1 else documents[0])
    else:
        _print_rows(rows)
    if arguments.plot:
        from ..sim import plots

        figure = plots.draw(rows, _METRICS[arguments.metric])
        for path in arguments.plot:
            plots.save(figure, path)


def _print_rows(rows: "Sequence[Row]") -> None:
    shown = [
        name
        for name in _LABELS
        if name == "estimator" or len({getattr(row, name) for row in rows}) > 1
    ]
    table = [[*shown, "SNR (dB)", "frames", "MSE (dB)", "BER", "95 % interval"]]
    has_blocks = any(row.blocks for row in rows)
    table[0] += ["code rate", "BLER", "goodput"] * has_blocks
    for row in rows:
        mse = f"{row.mse_db:.2f} +-{row.mse_db_high - row.mse_db:.2f}"
        ber = [f"{row.ber:.2e}", f"{row.ber_low:.2e} to {row.ber_high:.2e}"]
        if not row.errors:
            ber = [f"< {row.ber_high:.1e}", "no errors"] if row.bits else ["-", "-"]
        labels = [str(getattr(row, name)) for name in shown]
        figures = [f"{row.snr_db:g}", str(row.frames), mse if math.isfinite(row.mse_db) else "-"]
        coded = [f"{x:.3f}" if row.blocks else "-" for x in (row.code_rate, row.bler, row.goodput)]
        table.append([*labels, *figures, *ber, *coded * has_blocks])
    print_table(table, text_columns=len(shown))
