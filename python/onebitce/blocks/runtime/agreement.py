"""The link tag, by which the blocks along a stream see that they agree.

Its value is JSON. It has each field of the link that some block upstream has a say in, with the
name of the nearest such block.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import pmt

from ...storage import strict_json
from .tags import LINK, Tag, new_tag

FORMAT_VERSION = 1
# The tag is repeated, for those who join a stream late.
_REPEAT_SLOTS = 8192
_LONGEST_VALUE = 200
# A block that counts frames has a say in this too. It is not compared.
_LENGTH = "frame_slots"
_CHANNELS = "channels_only"


def _as_sent(value: object) -> Any:
    text = json.dumps(strict_json(value))
    short = len(text) <= _LONGEST_VALUE
    return json.loads(text) if short else f"a table with checksum {zlib.crc32(text.encode()):08x}"


def _link_tag(offset: int, fields: Mapping[str, list[Any]]) -> Tag:
    text = json.dumps({"format_version": FORMAT_VERSION, "fields": fields})
    return new_tag(offset, LINK, pmt.intern(text))


def channels_tag(block: str) -> Tag:
    """For the first item of a stream that has channels, and no frames."""
    return _link_tag(0, {_CHANNELS: [True, block]})


class Agreement:
    """One block's part: the fields that it expects of its input, and provides at its output."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._expects: dict[str, Any] = {}
        self._provides: dict[str, Any] = {}
        self.restart()

    def restart(self) -> None:
        self._upstream: dict[str, list[Any]] = {}
        self._doubt: tuple[int, ValueError] | None = None
        self._is_reframed = False
        # The item at which this block next makes a tag of its own. Relayed ones put that off.
        self.due: float = 0

    def expect(self, fields: Mapping[str, object], frame_slots: int = 0) -> None:
        self._expects = {name: _as_sent(value) for name, value in fields.items()}
        self._expects |= {_LENGTH: frame_slots} if frame_slots else {}

    def provide(self, fields: Mapping[str, object], frame_slots: int = 0) -> None:
        self._provides = {name: _as_sent(value) for name, value in fields.items()}
        self._provides |= {_LENGTH: frame_slots} if frame_slots else {}

    def announced(self, name: str) -> Any:
        """The value that a field has upstream, or None."""
        return self._upstream.get(name, [None])[0]

    def has_channels_only(self) -> bool:
        return bool(self.announced(_CHANNELS))

    def read(self, tag: Tag) -> None:
        """Raises if the tag contradicts this block. An ADC may change once it was agreed on."""
        may_change = {"adc_bits"} & self._upstream.keys()
        self._upstream = _parse(tag.value)
        if self._is_reframed:
            self._forget_framing()
        error = self._contradiction(but=may_change)
        mine, theirs = self._expects.get(_LENGTH), self.announced(_LENGTH)
        if error and mine and theirs and mine != theirs:
            # A block between may cut the frames anew. The distance to the next tag shows that.
            if self._doubt is None or self._doubt[0] == tag.offset:
                self._doubt = tag.offset, error
                return
            distance, self._doubt = tag.offset - self._doubt[0], None
            if distance % theirs and not distance % mine:
                self._is_reframed = True
                self._forget_framing()
                error = self._contradiction(but=may_change)
        if error:
            raise error

    def settle(self) -> None:
        """The stream has ended, so a contradiction that was in doubt stands."""
        if self._doubt:
            raise self._doubt[1]

    def tag(self, offset: int, *, relayed: bool = False) -> Tag:
        """The tag for the output. A block's first two are a frame apart."""
        length = self._provides.get(_LENGTH, _REPEAT_SLOTS)
        pause = -(-_REPEAT_SLOTS // length) * length if offset else length
        self.due = float("inf") if relayed or not self._provides else offset + pause
        fields = self._upstream | {name: [x, self._name] for name, x in self._provides.items()}
        return _link_tag(offset, fields)

    def has_news(self, offset: int) -> bool:
        return bool(self._provides) and offset >= self.due

    def _forget_framing(self) -> None:
        for name in (_LENGTH, "num_users", "data_slots", "preamble"):
            self._upstream.pop(name, None)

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


def _parse(value: Any) -> dict[str, list[Any]]:
    try:
        document = json.loads(str(value))
        fields = {name: [x, str(block)] for name, (x, block) in document["fields"].items()}
        if document["format_version"] == FORMAT_VERSION:
            return fields
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise ValueError(f"the {LINK} tag is damaged, or comes from a later gr-onebitce: upgrade")
