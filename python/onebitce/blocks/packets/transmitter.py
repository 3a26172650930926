"""PDUs or a byte stream in, frames out."""

from typing import Any

import numpy as np
import pmt

from ... import checks
from ...dsp.arrays import Array
from ...dsp.finding import longest_wait
from ...dsp.link import Link, as_link
from ..averaging import STEP
from ..linking import Linked
from ..runtime import ports
from ..runtime.agreement import Agreement
from ..runtime.block import Block
from ..transmission import mark_frames
from .cells import PACKET_OVERHEAD
from .coding import frame_code

_PORT, _USER = pmt.intern("pdus"), pmt.intern("user")
# What both ends of a packet link must agree on, beside the shape of a frame.
PACKET_FIELDS = "pilots", "modulation", "code", "code_rate"


def require_link(link: Link | None) -> Link:
    if link is None:
        raise ValueError("the packet blocks need a link: a dsp.Link, or a MIMO Link block's ID")
    return as_link(link)


def payload_of(message: Any) -> bytes:
    """A PDU's bytes, or a text as UTF-8. An Edit Box may put a key before its text."""
    content = pmt.cdr(message) if pmt.is_pair(message) else message
    if pmt.is_symbol(content):
        return str(pmt.symbol_to_string(content)).encode()
    if not pmt.is_u8vector(content):
        raise ValueError("the message is not a PDU of bytes, nor a text")
    return bytes(pmt.u8vector_elements(content)) if pmt.length(content) else b""


def _closing_frames(link: Link) -> int:
    """Enough to push a burst through blocks that wait for the slots after a frame."""
    return -(-max(STEP, longest_wait(link)) // link.frame_slots)


class packet_transmitter(Linked, Block):
    """Checks, encodes, interleaves and scrambles the PDUs of the port `pdus`, and sends them.

    A PDU has up to 65,535 bytes, and goes out from the user that its metadata names, or user 0.
    A text goes out as UTF-8. On a PUSCH a PDU is one transport block, which zeros fill up to
    `link.block_bytes`.

    Frames start as soon as a packet waits. The stream ends, with every packet sent, after
    `finish()` or when the block that feeds this one has ended. Packets that wait at a stop go out
    in the next run, numbered from 0 again. Those in GNU Radio's buffers are lost at a stop or a
    lock.

    Args:
        link: A `dsp.Link`.
        user: Send all packets from this user, and put out only its samples.
        silent: A user with nothing to send puts out zeros, in place of pilots and scrambled fill.
        continuous: Put out frames even while no user has a packet, as a radio needs.
        packet_bytes: If not 0, there is a byte input too, which is cut into packets of at most
            this size. It is read only as fast as it is sent.
        queue_bytes: The most that may wait. A PDU that doesn't fit is dropped and counted.
    """

    def __init__(
        self,
        link: Link,
        user: int | None = None,
        *,
        silent: bool = False,
        continuous: bool = False,
        packet_bytes: int = 0,
        queue_bytes: int = 2**26,
    ) -> None:
        self.link = link = require_link(link)
        self.stated = link.fields()
        self.user = None if user is None else self._checked_user(user)
        self._silent = checks.flag("silent", silent)
        self._continuous = checks.flag("continuous", continuous)
        self._code = code = frame_code(link)
        self._packet_bytes = checks.integer("packet_bytes", packet_bytes, 0, code.largest_packet)
        self._queue_bytes = checks.integer("queue_bytes", queue_bytes, PACKET_OVERHEAD)
        if continuous and packet_bytes:
            raise ValueError("continuous frames would hide the byte input's end: choose one")
        output = ports.vector(link.num_users if user is None else 1)
        super().__init__([ports.BYTE] if packet_bytes else [], [output])
        self._announcement = Agreement(self.name())
        self._announcement.provide(self.framing(*PACKET_FIELDS), link.frame_slots)
        self.message_port_register_in(_PORT)
        self.set_msg_handler(_PORT, self._on_pdu)
        self.set_msg_handler(pmt.intern("system"), self._on_sender_done)
        self._writers = [code.writer() for _ in range(link.num_users)]
        self._was_told_to_finish = False
        self.begin()

    def send(self, payload: bytes, user: int | None = None) -> None:
        """Queues a packet, from any thread, before or during a run.

        Args:
            payload: Up to 65,535 bytes, or on a PUSCH up to `link.block_bytes`.
            user: Its sender, unless the block has a `user`. The default is user 0.
        """
        content = memoryview(payload).tobytes()
        checks.integer("a packet's length", len(content), 0, self._code.largest_packet)
        number = pmt.from_long(self._checked_user(user or 0))
        metadata = pmt.dict_add(pmt.make_dict(), _USER, number)
        self.gateway._post(_PORT, pmt.cons(metadata, pmt.init_u8vector(len(content), [*content])))

    def finish(self) -> None:
        """Ends the stream once the packets so far are sent."""
        self.gateway._post(_PORT, pmt.PMT_EOF)

    def packets(self) -> int:
        """Packets taken in this run, with those that the run before has left."""
        return sum(writer.packets for writer in self._writers)

    def dropped_packets(self) -> int:
        """Messages refused in this run: for a full queue, or as no PDU that can be sent."""
        return self._dropped

    def waiting_packets(self) -> int:
        """Packets that were taken, and are not yet in frames in whole."""
        return sum(writer.waiting for writer in self._writers)

    def queued_bytes(self) -> int:
        """What waits to be put into frames, with the packets' headers."""
        return sum(writer.queued for writer in self._writers)

    def summary(self) -> str:
        waiting = self.waiting_packets()
        counts = f"{self.packets() - waiting} packets sent, {self.dropped_packets()} dropped"
        return f"{counts}, {waiting} still waiting" if waiting else counts

    def first_packets(self) -> list[list[bytes]]:
        """Each user's payloads as a run starts."""
        return [writer.waiting_payloads() for writer in self._writers]

    def begin(self) -> None:
        # A receiver starts again too, so they are numbered from 0, and a begun one is sent anew.
        payloads = self.first_packets()
        self._writers = [self._code.writer() for _ in payloads]
        for writer, own in zip(self._writers, payloads, strict=True):
            for payload in own:
                writer.add(payload)
        self._had_data: Array = np.zeros(self.link.num_users, bool)
        self._dropped = self._closing = self._frame = 0
        self._is_finishing = self._was_told_to_finish

    def resume_after_loss(self) -> None:
        # The frames that told the receiver how many packets there were may be among the lost.
        self._had_data = np.array([writer.packets > 0 for writer in self._writers])
        if self._had_data.any():
            self._closing, self.exhausted = 1 + _closing_frames(self.link), False

    def acquire(self) -> None:
        self._announcement.restart()

    def release(self) -> None:
        self._take_messages(_PORT, self._on_pdu)
        if self.waiting_packets():
            self.warn_once(
                "it was stopped with packets in its queue, as waiting_packets() counts; they go "
                "out if the flowgraph runs on"
            )

    def needs(self) -> list[int]:
        return [0 if self._is_busy() or self._is_finishing else 1] if self._packet_bytes else []

    def process(self, inputs: list[Array], space: int) -> None:
        self._take_messages(_PORT, self._on_pdu)
        most = max(1, space // self.link.frame_slots)
        if inputs and not self._is_finishing:
            self._read_stream(inputs[0], most * self._code.cells * self._code.cell_bytes)
        frames: list[tuple[bytes, Array]] = []
        runs_on = self._continuous and not self._is_finishing
        while len(frames) < most and (self._is_busy() or runs_on):
            frames.append(self._next_frame())
        if frames:
            self._write(frames)
        else:
            self.exhausted, self._was_told_to_finish = self._is_finishing, False

    def _checked_user(self, user: object) -> int:
        return checks.integer("user", user, 0, self.link.num_users - 1)

    def _is_busy(self) -> bool:
        return bool(self._closing or self.queued_bytes())

    def _on_sender_done(self, message: Any) -> None:
        """GNU Radio's own handler would end this block as soon as its output is full."""
        self._is_finishing = True

    def _on_pdu(self, message: Any) -> None:
        if pmt.is_eof_object(message):
            self._is_finishing = self._was_told_to_finish = True
            return
        try:
            self._queue(message)
        except Exception as error:  # One that escaped a message handler would hang the flowgraph.
            self._dropped += 1
            if self._dropped <= 10:
                self.warn_once(f"a message was dropped, as dropped_packets() counts: {error}")

    def _queue(self, message: Any) -> None:
        payload, user = payload_of(message), self.user
        metadata = pmt.car(message) if pmt.is_pair(message) else pmt.PMT_NIL
        if user is None:
            named = pmt.is_dict(metadata) and pmt.dict_has_key(metadata, _USER)
            given = pmt.to_python(pmt.dict_ref(metadata, _USER, pmt.PMT_NIL)) if named else 0
            user = self._checked_user(given)
        checks.integer("a packet's length", len(payload), 0, self._code.largest_packet)
        if self.queued_bytes() + len(payload) + PACKET_OVERHEAD > self._queue_bytes:
            raise ValueError(f"the queue is full at queue_bytes={self._queue_bytes}")
        self._writers[user].add(payload)

    def _read_stream(self, items: Array, wanted: int) -> None:
        writer, taken = self._writers[self.user or 0], 0
        while taken < len(items) and writer.queued < wanted:
            payload = items[taken : taken + self._packet_bytes].tobytes()
            writer.add(payload)
            taken += len(payload)
        self.consume(0, taken)

    def _next_frame(self) -> tuple[bytes, Array]:
        """Every user's cells, and which users are on the air."""
        has_data = np.array([writer.queued > 0 for writer in self._writers])
        # One more frame follows a user's last packet, to tell how many there were.
        on_air = has_data | self._had_data | (not self._silent)
        self._had_data = has_data
        self._closing = _closing_frames(self.link) if has_data.any() else max(self._closing - 1, 0)
        cells = (writer.next_cell() for writer in self._writers for _ in range(self._code.cells))
        return b"".join(cells), on_air

    def _write(self, frames: list[tuple[bytes, Array]]) -> None:
        link, code, outlet = self.link, self._code, self.outlets[0]
        cells = np.frombuffer(b"".join(content for content, _ in frames), np.uint8)
        bits = code.encode(cells.reshape(len(frames), link.num_users, code.cells, code.cell_bytes))
        sent = link.transmit(bits, self._frame) * np.array([on for _, on in frames])[:, None]
        slots, starts = link.stream(sent, self._frame)
        self._frame += len(frames)
        mark_frames(self, self._announcement, starts)
        outlet.write(slots if self.user is None else slots[:, self.user])
