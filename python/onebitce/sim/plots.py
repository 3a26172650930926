"""Figures of MSE, error rates and goodput against SNR, sized and styled for a paper."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .. import storage
from ..dsp import MODULATIONS
from .experiment import PERFECT
from .results import Row

FORMATS = ("png", "svg", "pdf")
PANEL_INCHES = (3.5, 2.9)
# Type 42 keeps fonts out of the Type 3 form that publishers refuse.
STYLE: Any = {"font.size": 9, "font.family": "serif", "pdf.fonttype": 42}

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers serve in print.
_ESTIMATORS = {
    "ml": ("1-bit ML", "#999999", "x"),
    "blmmse": ("BLMMSE", "#E69F00", "v"),
    "nomp": ("NOMP", "#CC79A7", "P"),
    "one_beaches": ("1-BEACHES", "#56B4E9", "^"),
    "alpha_beaches": ("\N{GREEK SMALL LETTER ALPHA}-BEACHES", "#009E73", "s"),
    "sand": ("SAND", "#0072B2", "o"),
    "bayes": ("Bayes", "#D55E00", "D"),
    "beaches": ("BEACHES, unquantized", "#8C6D31", "*"),
    PERFECT: ("Perfect CSI", "#000000", "."),
}
_ADCS = {
    1: ("1 bit", "#D55E00"),
    2: ("2 bits", "#E69F00"),
    3: ("3 bits", "#009E73"),
    4: ("4 bits", "#0072B2"),
    math.inf: ("unquantized", "#000000"),
}
NAMES = {"los": "LoS", "nlos": "non-LoS", "qpsk": "QPSK", "16qam": "16-QAM", "64qam": "64-QAM"}
_AXES = {
    "mse": "Channel MSE (dB)",
    "ber": "Uncoded BER",
    "bler": "Block error rate",
    "goodput": "Goodput (bits a data symbol)",
}
_DASHES = ("-", "--", "-.", ":")


def channel_title(channel: str) -> str:
    # An unescaped dollar sign would start a formula.
    return NAMES.get(channel) or Path(channel).name.replace("$", r"\$")


def check_path(path: Path) -> None:
    if path.suffix[1:].lower() not in FORMATS:
        raise ValueError(f"a plot's name must end in .png, .svg or .pdf, not {path.name}")
    storage.require_writable(path)


def save(figure: Figure, path: Path) -> None:
    check_path(path)
    content = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=200, bbox_inches="tight")
    storage.write_atomically(path, content.getvalue())


@matplotlib.rc_context(STYLE)
def draw(rows: Sequence[Row], metrics: Sequence[str] = ("mse", "ber")) -> Figure:
    """A column of panels for each channel, and a row for each metric and modulation.

    The goodput is that of the best modulation and code rate at each SNR, as on an adaptive link.
    """
    rows = [row for row in rows if math.isfinite(row.snr_db)]
    channels = list(dict.fromkeys(row.channel for row in rows))
    strips = [(metric, chosen) for metric in metrics for chosen in _strips(rows, metric)]
    if not strips:
        names = " or ".join(metrics[:2]).upper()
        hint = ": sweep with --code ldpc" if metrics[0] in ("bler", "goodput") else ""
        raise ValueError(f"there is no {names} at a finite SNR to plot{hint}")
    size = (PANEL_INCHES[0] * len(channels), PANEL_INCHES[1] * len(strips))
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(strips), len(channels), sharey="row", squeeze=False)
    curves = _curve_styles(rows)
    legend = {}
    for panels, (metric, chosen) in zip(grid, strips, strict=True):
        for panel, channel in zip(panels, channels, strict=True):
            for curve, style in curves.items():
                points = [row for row in chosen if (row.channel, row.curve) == (channel, curve)]
                if points:
                    legend[style["label"]] = _draw_curve(panel, metric, points, style)
            title = channel_title(channel)
            if metric != "goodput" and (metric != "mse" or any(row.refine for row in chosen)):
                title += f", {NAMES[chosen[0].modulation]}"
                title += f", rate {chosen[0].code_rate:.2f}" if chosen[0].blocks else ""
            panel.set(title=title, xlabel="SNR (dB)")
            panel.grid(True, which="major", alpha=0.35)
            panel.grid(True, which="minor", alpha=0.1)
        if metric in ("ber", "bler"):
            # A whole decade at the bottom, so that the axis always has two labels.
            lowest = min(rate or high for rate, _, high in (_interval(x, metric) for x in chosen))
            panels[0].set_ylim(10 ** math.floor(math.log10(lowest * 0.9)), 1)
        panels[0].set_ylabel(_AXES[metric])
    columns = max(1, int(size[0] / (0.075 * max(map(len, legend)) + 0.5)))
    figure.legend(
        list(legend.values()),
        list(legend),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncol=min(columns, 4),
        frameon=False,
    )
    return figure


def _interval(row: Row, metric: str) -> tuple[float, float, float]:
    if metric == "goodput":
        most = row.code_rate * MODULATIONS[row.modulation]
        return row.goodput, most * (1 - row.bler_high), most * (1 - row.bler_low)
    name = "mse_db" if metric == "mse" else metric
    return getattr(row, name), getattr(row, f"{name}_low"), getattr(row, f"{name}_high")


def _strips(rows: Sequence[Row], metric: str) -> list[list[Row]]:
    usable = [row for row in rows if math.isfinite(_interval(row, metric)[0])]
    if metric == "goodput":
        rising = sorted(usable, key=lambda row: row.goodput)
        best = {(row.channel, row.curve, row.snr_db): row for row in rising}
        return [[*best.values()]] if best else []
    kinds = [(row.modulation, row.blocks and row.code_rate) for row in usable]
    shown = list(dict.fromkeys(kinds))
    if metric == "mse" and not any(row.refine for row in usable):
        del shown[1:]  # Unrefined estimates never see the data.
    return [[row for row, its in zip(usable, kinds, strict=True) if its == kind] for kind in shown]


def _curve_styles(rows: Sequence[Row]) -> dict[tuple[Any, ...], dict[str, str]]:
    """Labels name only what differs between the curves."""
    curves = list(dict.fromkeys(row.curve for row in rows))
    styles: dict[tuple[Any, ...], dict[str, str]] = {}
    for curve in curves:
        pilots, estimator, detector, refine, adc_bits = curve
        name, colour, marker = _ESTIMATORS.get(estimator, (estimator, "#7F3C8D", "h"))
        words = [name]
        if len({other[2] for other in curves}) > 1:
            words.append(detector)
        if len({other[0] for other in curves}) > 1 and estimator != PERFECT:
            words.append(f"{pilots.replace('dft', 'DFT')} pilots")
        if refine:
            words.append(f"refine {refine}")
        if len({other[4] for other in curves}) > 1:
            # The resolutions of one receiver lie close together, so they get the colours.
            words.append(_ADCS[adc_bits][0])
            colour = _ADCS[adc_bits][1]
        alike = [other[:4] for other in curves if other[1] == estimator]
        dashes = _DASHES[list(dict.fromkeys(alike)).index(curve[:4]) % len(_DASHES)]
        styles[curve] = {"label": ", ".join(words), "color": colour, "marker": marker, "ls": dashes}
    return styles


def _draw_curve(panel: Any, metric: str, points: list[Row], style: dict[str, str]) -> Any:
    points = sorted(points, key=lambda row: row.snr_db)
    snr_db = [row.snr_db for row in points]
    figures = [_interval(row, metric) for row in points]
    if metric in ("ber", "bler"):
        panel.set_yscale("log")
        # No errors gives only an upper bound: an arrow, off the curve.
        for at, (rate, _, high) in zip(snr_db, figures, strict=True):
            if not rate:
                panel.plot(at, high, marker=7, color=style["color"])
        figures = [
            (rate, max(low, rate / 10), min(high, rate * 10)) if rate else (math.nan,) * 3
            for rate, low, high in figures
        ]
    values, lows, highs = zip(*figures, strict=True)
    panel.fill_between(snr_db, lows, highs, color=style["color"], alpha=0.18, linewidth=0)
    return panel.plot(snr_db, values, linewidth=1.1, markersize=4, fillstyle="none", **style)[0]
