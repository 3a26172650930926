"""Our maps as GNU Radio constellation objects. The in-tree ones differ in labels and in power."""

from typing import Any

from .. import dsp


def constellation(modulation: str = "qpsk") -> Any:
    """A `digital.constellation` whose symbol values have the first bit most significant.

    Args:
        modulation: "qpsk", "16qam" or "64qam".
    """
    from gnuradio import digital

    points = dsp.constellation(modulation).tolist()
    unscaled = digital.constellation.NO_NORMALIZATION
    return digital.constellation_calcdist(points, [], 4, 1, unscaled).base()
