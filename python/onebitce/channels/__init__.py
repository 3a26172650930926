"""Channel models and channel files, as (drops, users, antennas) arrays. It needs no GNU Radio."""

from .air import Air
from .calibration import calibrate, calibrate_with_delays, load_calibration, save_calibration
from .files import load
from .models import MODELS, draw
from .placement import power_control
from .source import ChannelSource

__all__ = [
    "MODELS",
    "Air",
    "ChannelSource",
    "calibrate",
    "calibrate_with_delays",
    "draw",
    "load",
    "load_calibration",
    "power_control",
    "save_calibration",
]
