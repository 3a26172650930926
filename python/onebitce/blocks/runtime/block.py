"""The base of every block: large batches, errors that end the graph, and a clean end of stream."""

import logging
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import pmt
from gnuradio import gr

from ... import _native
from ...dsp.arrays import Array
from ...dsp.threads import one_blas_thread
from . import commands, ownership
from .agreement import Agreement, channels_tag
from .clock import Clock
from .lookout import Lookout
from .ports import Outlet, Port, batch_items, view
from .publisher import Publisher
from .tags import LINK, RX_FREQ, RX_RATE, RX_TIME, SLOTS_LOST, STATES, Tag, new_tag, text_of

# gr.WORK_DONE is an enum that the gateway can't return (gnuradio/gnuradio#6723).
_WORK_DONE, _CALLED_PRODUCE = -1, -2
_EVENTS = {LINK, RX_TIME, RX_RATE, RX_FREQ, SLOTS_LOST}

logger = logging.getLogger("gnuradio.onebitce")


class Stretch(NamedTuple):
    """Items of input 0, in which only the first can carry news of the link or the radio."""

    items: Array
    offset: int
    tags: list[Tag]
    missing: int | None  # the slots that were lost just before it; None for perhaps some


class Block(gr.gateway.gateway_block):  # type: ignore[misc]
    """Subclasses write `process`, which reads its inputs and reserves items on `outlets`.

    `error` keeps the exception that ended the last run, if one did. A subclass's `set_*` methods
    are also commands on its message port "command".
    """

    # True where output item n answers input item n.
    one_to_one = False
    # Methods without arguments, each published on a message port of its name. One gives a number
    # or a vector, and NaN or None while it is unknown.
    published: tuple[str, ...] = ()
    # Methods without arguments that are commands too.
    actions: tuple[str, ...] = ()

    def __init__(
        self,
        inputs: Sequence[Port],
        outputs: Sequence[Port],
        *,
        holds_items: bool = False,
        optional_outputs: int = 0,
    ) -> None:
        """A block that `holds_items` between calls gets a call to `flush` at the stream's end."""
        signature = gr.py_io_signature(len(outputs) - optional_outputs, len(outputs), outputs)
        kind = gr.sync_block if self.one_to_one else gr.basic_block
        kind.__init__(self, type(self).__name__.lstrip("_"), list(inputs), signature)
        self.outlets = [Outlet(port) for port in outputs]
        self.error: Exception | None = None
        self.exhausted = False  # a source sets this after its last item
        self.agreement, self.clock = Agreement(self.name()), Clock()
        self._ports = list(inputs)
        self._warned: set[str] = set()
        self._end_seen, self._news_read_at = False, -1
        self._lookout = Lookout(self.gateway, inputs[0], outputs) if holds_items else None
        self._input_batch = min(map(batch_items, inputs), default=1)
        self._is_capped = self._is_blind = False
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_output_multiple(1)  # This turns off the scheduler's alignment.
        for index, port in enumerate(outputs):
            self.set_min_output_buffer(index, 2 * batch_items(port))
        self._ask_for_input(self._input_batch)
        self.publisher = Publisher(self.gateway, self.published)
        self._refusals: list[str] = []
        self._open_command_port()
        ownership.register(self)

    def begin(self) -> None:
        """A run starts from its first item: forget the one before."""

    def resume_after_loss(self) -> None:
        """The buffers were emptied, which unlocking a flowgraph does."""

    def acquire(self) -> None:
        """The block's thread starts, in a new run or after a lock: open files here."""

    def release(self) -> None:
        """The block's thread stops."""

    def process(self, inputs: list[Array], space: int) -> None:
        """Consumes some input and reserves output, ideally no more than `space` items."""
        raise NotImplementedError

    def needs(self) -> list[int]:
        """The items that must be waiting on each input before `process` is called."""
        return [1] * len(self._ports)

    def summary(self) -> str:
        """The run's figures in a few words, if the block has any."""
        return ""

    def is_holding(self) -> bool:
        return False

    def flush(self) -> None:
        """The stream has ended: put out what is held."""

    def take(self, items: Array, skip: int = 0) -> Stretch:
        """The next stretch, with the link tags that are due at the output."""
        return self.with_own_tags(self.next_stretch(items, skip))

    def next_stretch(self, items: Array, skip: int = 0) -> Stretch:
        """The start of `items`, which lie `skip` items into input 0. It checks the link's tag."""
        first = self.gateway.nitems_read(0) + skip
        end = first + len(items)
        found = self.gateway.get_tags_in_range(0, first, end)
        tags = [Tag(t.offset, text_of(key := t.key), key, t.value, t.srcid) for t in found]
        tags.sort(key=lambda tag: tag.offset)
        news = [tag for tag in tags if tag.offset == first and tag.name in _EVENTS]
        missing: int | None = 0
        if news and first != self._news_read_at:
            self._news_read_at = first
            missing = self.clock.read(first, [tag for tag in tags if tag.offset == first])
        self.agreement.read(first, [tag for tag in news if tag.name == LINK])
        later = (tag for tag in tags if tag.offset > first and tag.name in _EVENTS)
        end = next((tag.offset for tag in later if not self.agreement.is_repeat(tag)), end)
        return Stretch(items[: end - first], first, [t for t in tags if t.offset < end], missing)

    def with_own_tags(self, stretch: Stretch) -> Stretch:
        """Puts this block's link tags, as things are set now, in place of the input's."""
        relayed = sorted({tag.offset for tag in stretch.tags if tag.name == LINK})
        own = self.agreement.tags(stretch.offset, stretch.offset + len(stretch.items), relayed)
        others = (tag for tag in stretch.tags if tag.name != LINK)
        return stretch._replace(tags=sorted([*own, *others], key=lambda tag: tag.offset))

    def tag(self, offset: int, name: str, value: Any = pmt.PMT_T, port: int = 0) -> None:
        tag = new_tag(offset, name, value)._replace(source=self.gateway.alias_pmt())
        self.move_tag(tag, offset, port)

    def move_tag(self, tag: Tag, offset: int, port: int = 0) -> None:
        if tag.name in STATES:
            self.outlets[port].states[offset, tag.name] = tag
        else:
            self.gateway.add_item_tag(port, offset, tag.key, tag.value, tag.source)

    def pass_tags(self, tags: Iterable[Tag], first: int) -> None:
        """For items that go one to one from input item `first` to the next output item."""
        for tag in tags:
            self.move_tag(tag, self.outlets[0].offset + max(tag.offset - first, 0))

    def write_channels(self, channels: Array, port: int) -> None:
        if self.outlets[port].offset == 0 and channels.size:
            self.move_tag(channels_tag(self.name()), 0, port)
        self.outlets[port].write(channels)

    def take_batches_of(self, items: int) -> None:
        """Makes the input buffer large enough for calls of that size. Call it before connecting."""
        self._input_batch = max(self._input_batch, items)
        self._ask_for_input(self._input_batch)

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning("%s: %s", self.alias(), message)

    def message_end(self, port: str) -> Any:
        """The block that a connection to this message port must really go to."""
        return self._lookout.message_end(port) if self._lookout else self.to_basic_block()

    def gains_reader(self, port: int, reader: Any) -> None:
        """A flowgraph has connected a block to this output."""
        if self._lookout:
            self._lookout.drain_below(port)

    # GNU Radio calls what follows. An exception that reached it would hang or abort the program.

    def to_basic_block(self) -> Any:
        return (self._lookout or self.gateway).to_basic_block()

    def message_port_register_in(self, port: Any) -> None:
        self.gateway.message_port_register_in(port)
        if self._lookout:
            self._lookout.add_message_input(port)

    def message_port_register_out(self, port: Any) -> None:
        self.gateway.message_port_register_out(port)
        if self._lookout:
            self._lookout.add_message_output(port)

    def message_port_pub(self, port: Any, message: Any) -> None:
        self.publisher.post(port, message)

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        # Whoever asks for a small buffer wants a short delay, which large inputs would spoil.
        self._is_capped, self._input_batch = True, 1
        self._ask_for_input(1)
        self.gateway.set_max_output_buffer(*port_and_items)

    def start(self) -> bool:
        ownership.running.add(self)
        _native.hold_thread_state()
        one_blas_thread.__enter__()
        self._ask_for_input(1)
        self._guarded(self._prepare_run)
        return True

    def stop(self) -> bool:
        self._guarded(self.release)
        self._guarded(self.agreement.settle)
        self._guarded(self.publisher.close)
        if self._is_blind and self.is_holding():
            self.warn_once("this GNU Radio hides the end of a stream, so its last frame is lost")
        self._ask_for_input(self._input_batch)
        if not self._is_capped:
            # Allocating a buffer sets its maximum, which would overrule our minimum next time.
            self.gateway.set_max_output_buffer(-1)
        self.gateway.set_unaligned(1)
        one_blas_thread.__exit__()
        _native.release_thread_state()
        ownership.running.discard(self)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self.error or self._has_backlog() or (self.is_holding() and self._input_ended()):
            return [0] * ninputs
        return self.needs()

    def handle_general_work(
        self, space: int, available: list[int], inputs: list[object], outputs: list[object]
    ) -> int:
        try:
            return _WORK_DONE if self.error else self._work(space, available, inputs, outputs)
        except Exception as error:
            self._fail(error)
            return _WORK_DONE

    def _take_messages(self, port: Any, handle: Callable[[Any], None]) -> None:
        """The scheduler may see a sender's end before its last messages, and would drop them."""
        while not self.gateway.empty_p(port):
            handle(self.gateway.delete_head_nowait(port))

    def _on_command(self, message: Any) -> None:
        refusals = list(commands.obey(self, message, self._setters, self.actions))
        if refusals != self._refusals:  # A strobe would repeat them without end.
            for reason in refusals:
                logger.warning("%s ignored a command: %s", self.alias(), reason)
        self._refusals = refusals

    def _on_sender_done(self, message: Any) -> None:
        """GNU Radio says to finish when any sender ends, but only the stream may end this block."""

    def _open_command_port(self) -> None:
        self._setters = commands.setters_of(type(self), SyncBlock)
        if self._setters or self.actions:
            self.gateway.message_port_register_in(pmt.intern(commands.COMMAND))
            self.set_msg_handler(pmt.intern(commands.COMMAND), self._on_command)
            if self._ports:
                self.set_msg_handler(pmt.intern("system"), self._on_sender_done)

    def _work(
        self, space: int, available: list[int], inputs: list[object], outputs: list[object]
    ) -> int:
        # A backlog takes up the room, so new results would only join it and be copied twice.
        outlets, had_backlog = self.outlets[: len(outputs)], self._has_backlog()
        for outlet, capsule in zip(outlets, outputs, strict=True):
            outlet.open(capsule, space)
        if not self.exhausted and not had_backlog:
            if all(have >= need for have, need in zip(available, self.needs(), strict=True)):
                self.process(list(map(view, inputs, self._ports, available)), space)
            elif self._input_ended():
                # `available` was counted before we looked, so only the next count is final.
                if self._end_seen:
                    self.flush()
                self._end_seen = True
        for port, outlet in enumerate(outlets):
            outlet.drain()  # A result that is larger than the room starts to go out at once.
            for offset, tag in outlet.settled_states():
                self.gateway.add_item_tag(port, offset, tag.key, tag.value, tag.source)
        if self.exhausted and not any(outlet.filled for outlet in outlets):
            return _WORK_DONE
        if len(outlets) < 2:
            return outlets[0].filled if outlets else 0
        for index, outlet in enumerate(outlets):
            self.gateway.produce(index, outlet.filled)
        return _CALLED_PRODUCE

    def _prepare_run(self) -> None:
        # Unlocking calls start() too. Only a new run clears the mark that stop() has left.
        is_new = self.gateway.unaligned() == 0
        for outlet in self.outlets:
            outlet.restart()
        self._end_seen, self._news_read_at = False, -1
        self._is_blind = self._lookout is not None and not self._lookout.watch()
        self.agreement.restart()
        self.clock = Clock(0.0 if is_new else self.clock.sample_rate)
        if is_new:
            self.error, self.exhausted = None, False
            self._warned.clear()
            self.begin()
        else:
            self.resume_after_loss()
        self.acquire()
        self.publisher.open(self, self._guarded)

    def _guarded(self, step: Callable[[], None]) -> None:
        try:
            step()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        if self.error is None:
            self.error = error
            foreseen = isinstance(error, (ValueError, OSError))
            logger.error("%s stopped the flowgraph: %s", self.alias(), error, exc_info=not foreseen)

    def _has_backlog(self) -> bool:
        return any(outlet.backlog for outlet in self.outlets)

    def _input_ended(self) -> bool:
        return self._lookout is not None and self._lookout.sees_the_end()

    def _ask_for_input(self, items: int) -> None:
        # Input buffers are sized by the relative rate. While running it must be the true one.
        for block in (self.gateway, self._lookout.copy) if self._lookout else (self.gateway,):
            block.set_relative_rate(1, items)


class SyncBlock(Block, gr.sync_block):  # type: ignore[misc]
    """One item out for each item in."""

    one_to_one = True
