"""The paper's three figures."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from .. import dsp
from ..channels import ChannelSource
from . import plots
from .experiment import PERFECT, Experiment
from .results import Results

METHODS = ("ml", "blmmse", "nomp", "one_beaches", "alpha_beaches", "sand", "beaches", PERFECT)


def experiment(los: str, nlos: str, frames: int, seed: int) -> Experiment:
    """One sweep gives both Fig. 2 and Fig. 3."""
    return Experiment(
        channels=(los, nlos),
        modulations=("qpsk", "16qam"),
        snr_db=np.arange(-10, 21, 2.5).tolist(),
        estimators=METHODS,
        seed=seed,
        target_errors=0,
        max_frames=frames,
    )


def figure_paths(folder: Path, file_format: str) -> list[Path]:
    return [folder / f"{name}.{file_format}" for name in ("fig1_beamspace", "fig2_mse", "fig3_ber")]


def save_figures(results: Results, folder: Path, file_format: str) -> list[Path]:
    _, sources = results.experiment.open_channels()
    ordered = {name: sources[name] for name in results.experiment.channels}
    figures = [_beamspace(ordered, results.experiment.seed)]
    figures += [plots.draw(results.rows(), [metric]) for metric in ("mse", "ber")]
    paths = figure_paths(folder, file_format)
    for figure, path in zip(figures, paths, strict=True):
        plots.save(figure, path)
    return paths


@matplotlib.rc_context(plots.STYLE)
def _beamspace(sources: Mapping[str, ChannelSource], seed: int) -> Figure:
    """One noiseless user of each channel, at unit mean energy before and after the ADCs."""
    width, height = plots.PANEL_INCHES
    figure = Figure(figsize=(width * len(sources), height), layout="constrained")
    panels = figure.subplots(1, len(sources), squeeze=False)[0]
    for panel, (name, source) in zip(panels, sources.items(), strict=True):
        user = source.drops(seed, 0, 1)[0, 0]
        for label, colour, vector in (
            ("Unquantized", "#000000", user),
            ("1-bit", "#D55E00", dsp.quantize(user)),
        ):
            beams = np.fft.fftshift(np.abs(dsp.beamspace(vector)))
            panel.plot(beams / np.sqrt(np.mean(beams**2)), color=colour, label=label, linewidth=0.8)
        panel.set(title=plots.channel_title(name), xlabel="Beam", ylabel="Magnitude")
        panel.grid(True, alpha=0.35)
        panel.legend(frameon=False)
    return figure
