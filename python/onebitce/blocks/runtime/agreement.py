"""The link tag, by which the blocks along a stream see that they agree.

Its value is JSON. It has each field of the link that some block upstream has a say in, with the
name of the nearest such block. Its source tells one sender's tags from another's, since an adder
or any other block with several inputs passes on those of all.
"""

import itertools
import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pmt

from ...storage import strict_json
from .tags import LINK, Tag, new_tag, text_of

FORMAT_VERSION = 1
# The tag is repeated, for those who join a stream late.
_REPEAT_SLOTS = 8192
_LONGEST_VALUE = 200
# A block that counts frames has a say in this too. It is not compared.
_LENGTH = "frame_slots"
_CHANNELS = "channels_only"
# Samples of other ADCs are of no use even for a while, and nothing is added up behind the ADCs.
_URGENT = "adc_bits"

# Each field's value, and the block that stated it.
Fields = dict[str, list[Any]]

_sender_numbers = itertools.count()


def as_sent(value: object) -> Any:
    """A field's value in the tag, where a long one is only a checksum."""
    if isinstance(value, np.ndarray):
        content = np.ascontiguousarray(value, "<c8").data
        return f"a table of shape {value.shape} with checksum {zlib.crc32(content):08x}"
    text = json.dumps(strict_json(value))
    short = len(text) <= _LONGEST_VALUE
    return json.loads(text) if short else f"a table with checksum {zlib.crc32(text.encode()):08x}"


def _link_tag(offset: int, fields: Fields) -> Tag:
    text = json.dumps({"format_version": FORMAT_VERSION, "fields": fields})
    return new_tag(offset, LINK, pmt.intern(text))


def channels_tag(block: str) -> Tag:
    """For the first item of a stream that has channels, and no frames."""
    return _link_tag(0, {_CHANNELS: [True, block]})


class Agreement:
    """One block's part: the fields that it expects of its input, and provides at its output."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._sender = pmt.intern(f"{name} {next(_sender_numbers)}")
        self._expects: dict[str, Any] = {}
        self._provides: dict[str, Any] = {}
        self.restart()

    def restart(self) -> None:
        self._senders: dict[str, Fields] = {}
        self._said: dict[str, Any] = {}
        self._upstream: Fields = {}
        self._doubt: tuple[int, ValueError] | None = None
        self._is_reframed = False
        # The item at which this block next makes a tag of its own. Relayed ones put that off.
        self.due: float = 0

    def expect(self, fields: Mapping[str, object], frame_slots: int = 0) -> None:
        self._expects = {name: as_sent(value) for name, value in fields.items()}
        self._expects |= {_LENGTH: frame_slots} if frame_slots else {}

    def provide(self, fields: Mapping[str, object], frame_slots: int = 0) -> None:
        self._provides = {name: as_sent(value) for name, value in fields.items()}
        self._provides |= {_LENGTH: frame_slots} if frame_slots else {}

    def announced(self, name: str) -> Any:
        """The value that a field has upstream, or None."""
        return self._upstream.get(name, [None])[0]

    def has_channels_only(self) -> bool:
        return bool(self.announced(_CHANNELS))

    def read(self, offset: int, tags: Sequence[Tag]) -> None:
        """Takes an item's link tags, if it has any. Raises once a contradiction is certain.

        That takes as long as another sender, whose tags come later, may need to be heard.
        """
        if tags:
            self._compare(offset, tags)
        if self._doubt and offset - self._doubt[0] >= _REPEAT_SLOTS + self._expects.get(_LENGTH, 0):
            self.settle()

    def settle(self) -> None:
        """No other sender will be heard, so a contradiction that was in doubt stands."""
        if self._doubt:
            raise self._doubt[1]

    def tag(self, offset: int, *, relayed: bool = False) -> Tag:
        """The tag for the output. A block's first two are a frame apart."""
        self._schedule_after(offset, relayed=relayed)
        fields = self._upstream | {name: [x, self._name] for name, x in self._provides.items()}
        return _link_tag(offset, fields)._replace(source=self._sender)

    def has_news(self, offset: int) -> bool:
        return bool(self._provides) and offset >= self.due

    def is_repeat(self, tag: Tag) -> bool:
        """Whether an incoming tag only says again what its sender has said, which all agree on."""
        if tag.name != LINK or self._doubt:
            return False
        said = self._said.get(text_of(tag.source))
        return said is tag.value or (said is not None and pmt.eq(said, tag.value))

    def tags(self, first: int, end: int, relayed: Sequence[int]) -> list[Tag]:
        """Those for some items of the output, of which the `relayed` came with a link tag."""
        offsets, stop = [], relayed[0] if relayed else end
        while first < stop and self.has_news(stop - 1):
            offsets.append(int(max(self.due, first)))
            self._schedule_after(offsets[-1], relayed=False)
        offsets += relayed
        if not offsets:
            return []
        _, *content = self.tag(offsets[-1], relayed=bool(relayed))
        return [Tag(offset, *content) for offset in offsets]

    def _schedule_after(self, offset: int, *, relayed: bool) -> None:
        length = self._provides.get(_LENGTH, _REPEAT_SLOTS)
        pause = -(-_REPEAT_SLOTS // length) * length if offset else length
        self.due = float("inf") if relayed or not self._provides else offset + pause

    def _compare(self, offset: int, tags: Sequence[Tag]) -> None:
        was_agreed = _URGENT in self._upstream  # After that the ADCs may change.
        self._said |= {str(tag.source): tag.value for tag in tags}
        for sender in {str(tag.source) for tag in tags}:
            self._senders[sender] = _common(
                _parse(t.value) for t in tags if str(t.source) == sender
            )
        self._upstream = _common(self._senders.values())
        since = self._doubt[0] if self._doubt else offset
        mine, theirs = self._expects.get(_LENGTH), self.announced(_LENGTH)
        # A block between may cut the frames anew. The distance between the tags shows that.
        if mine and theirs and (offset - since) % theirs and not (offset - since) % mine:
            self._is_reframed = True
        if self._is_reframed:
            for name in (_LENGTH, "num_users", "data_slots", "preamble"):
                self._upstream.pop(name, None)
        error = self._contradiction(but={_URGENT} if was_agreed else set())
        if error and not was_agreed and self._contradiction(but=self._expects.keys() - {_URGENT}):
            raise error
        self._doubt = (since, error) if error else None

    def _contradiction(self, but: set[str]) -> ValueError | None:
        for name, mine in self._expects.items():
            theirs, block = self._upstream.get(name, (mine, ""))
            if mine != theirs and name not in {_LENGTH, *but}:
                is_left_in = name == "preamble" and theirs
                return ValueError(
                    f"the blocks disagree on the link: {name}={mine!r} here, "
                    f"but {name}={theirs!r} in {block} upstream"
                    + ("; a frame_sync block removes a preamble" if is_left_in else "")
                )
        return None


def _common(senders: Iterable[Fields]) -> Fields:
    """The fields that all state alike. Any other is unknown."""
    first, *others = senders
    return {
        name: stated
        for name, stated in first.items()
        if all(name in other and other[name][0] == stated[0] for other in others)
    }


def _parse(value: Any) -> Fields:
    try:
        document = json.loads(str(value))
        fields = {name: [x, str(block)] for name, (x, block) in document["fields"].items()}
        if document["format_version"] == FORMAT_VERSION:
            return fields
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise ValueError(f"the {LINK} tag is damaged, or comes from a later gr-onebitce: upgrade")
