"""Where the frames lie in a stream of the ADCs' slots, on any grid.

`Finder` follows the stream. While it has no frame it runs a search, and once it has one, a lock
only confirms each next frame where it is due. Both are in lib/finding/, and work on the signs of a
few antennas.
"""

from ..front_end.antennas import AntennaArray
from ..uplink import Uplink
from .finder import Finder, Run
from .layout import layout_of

__all__ = ["Finder", "Run", "is_findable", "longest_wait", "new_finder"]


def is_findable(link: Uplink) -> bool:
    """Whether a frame's own samples show where it starts."""
    return layout_of(link.grid, link.num_antennas) is not None


def longest_wait(link: Uplink) -> int:
    """The most slots that have to follow a frame before a finder hands it on."""
    layout = layout_of(link.grid, link.num_antennas)
    return layout.scan_slots + layout.rivals + layout.margin + layout.step if layout else 0


def new_finder(link: Uplink, array: AntennaArray | None = None) -> Finder:
    """For a link that `is_findable`. The `array` gives any delays between the antennas."""
    layout = layout_of(link.grid, link.num_antennas)
    if layout is None:
        raise ValueError(
            "this link's frames can't be found, as they have no prefixes and too few pilots: "
            "a single-carrier link needs preamble=True"
        )
    return Finder(link, layout, array or AntennaArray(link.num_antennas))
