"""Where the frames lie in a stream of the ADCs' slots."""

from ..front_end.antennas import AntennaArray
from ..transmit.ofdm import Ofdm
from ..uplink import Uplink
from .frame_finder import Finder, FrameFinder
from .ofdm_finder import OfdmFinder


def is_findable(link: Uplink) -> bool:
    """Whether a frame's own samples show where it starts."""
    return link.waveform.preamble or isinstance(link.waveform, Ofdm)


def new_finder(link: Uplink, array: AntennaArray | None = None) -> Finder:
    """For a link that `is_findable`. The `array` gives any delays between the antennas."""
    if isinstance(link.waveform, Ofdm):
        return OfdmFinder(link, link.waveform, array or AntennaArray(link.num_antennas))
    return FrameFinder(link)
