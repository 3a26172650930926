"""The stream tags that the blocks read and write."""

import functools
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
# GNU Radio's usual key for the length of a tagged stream's packet.
PACKET_LEN = "packet_len"
# From a transmitter of such packets: the rest of this frame is fill. The receivers leave it out,
# because GNU Radio's tagged-stream blocks die on bits that belong to no packet.
FILL = "onebitce_fill"
# These hold from their item on, so of several that fall on one item only the last counts.
STATES = LINK, SETTINGS_CHANGED

_BIT = pmt.intern("onebitce_bit")


class Tag(NamedTuple):
    """`name` is the key as text, which is far quicker to compare."""

    offset: int
    name: str
    key: Any
    value: Any
    source: Any = pmt.PMT_F


@functools.lru_cache(maxsize=256)
def text_of(key_or_source: Any) -> str:
    """The same few come with every frame, and GNU Radio is slow to print one."""
    return str(key_or_source)


def new_tag(offset: int, name: str, value: Any = pmt.PMT_T) -> Tag:
    return Tag(offset, name, pmt.intern(name), value)


def with_bit(tag: Tag, bit: int) -> Tag:
    """Notes which of its frame's bits a tag is on, since a slot carries many.

    The note goes in the source field, so that it can't part from the tag, and blocks on the way
    still find the key and the value that they expect.
    """
    return tag._replace(source=pmt.make_tuple(_BIT, pmt.from_long(bit), tag.source))


def without_bit(tag: Tag) -> tuple[Tag, int | None]:
    """The tag as it was before `with_bit`, and the bit if it has one."""
    note = tag.source
    if pmt.is_tuple(note) and pmt.length(note) == 3 and pmt.eq(pmt.tuple_ref(note, 0), _BIT):
        return tag._replace(source=pmt.tuple_ref(note, 2)), pmt.to_long(pmt.tuple_ref(note, 1))
    return tag, None
