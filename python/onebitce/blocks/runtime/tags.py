"""The stream tags that the blocks read and write."""

from typing import Any, NamedTuple

import pmt

# On a frame's first item. Frames are counted again from each one.
FRAME_START = "frame_start"
# What the blocks upstream know of the link.
LINK = "onebitce_link"
# On the first item made under new settings. The meters start again there.
SETTINGS_CHANGED = "settings_changed"
# From an equalizer to a demapper: the variance expected on each user's symbols. It has U values for
# this frame, and may have more for the frames that follow directly.
SYMBOL_VARIANCE = "symbol_variance"
# From a radio: the time of this item, and the sample rate and the frequency from here on.
RX_TIME, RX_RATE, RX_FREQ = "rx_time", "rx_rate", "rx_freq"
# From a recording: how many slots are missing before this item.
SLOTS_LOST = "slots_lost"


class Tag(NamedTuple):
    """`name` is the key as text, which is far quicker to compare."""

    offset: int
    name: str
    key: Any
    value: Any
    source: Any = pmt.PMT_F


def new_tag(offset: int, name: str, value: Any = pmt.PMT_T) -> Tag:
    return Tag(offset, name, pmt.intern(name), value)
