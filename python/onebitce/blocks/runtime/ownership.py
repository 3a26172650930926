"""Ties each Python block's life to the connections that use it.

GNU Radio holds only a borrowed pointer to a Python block, so one that nothing else references is
collected and the process crashes (gnuradio/gnuradio#8137). It offers no hook for that either. So we
wrap the flowgraph's calls that make and break connections, to note ours on the flowgraph.
"""

import functools
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from gnuradio import gr

_HELD = "_onebitce_held"
# A connection is its blocks' ids and its ports. A message port is text.
Connection = tuple[tuple[int, ...], tuple[object, ...]]

_by_id: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
# A block that was just disconnected is still called until its thread has stopped.
running: set[Any] = set()


def register(block: Any) -> None:
    """From now on, a flowgraph that connects this block keeps it alive."""
    _by_id[block.to_basic_block().unique_id()] = block


def blocks_in(flowgraph: Any) -> Iterator[Any]:
    """Our blocks in a flowgraph at any depth, and the hierarchical blocks that hold them."""
    held = list(vars(flowgraph).get(_HELD, {}).values())
    for child in dict.fromkeys(block for ends in held for block in ends):
        yield child
        yield from blocks_in(child)


def _hold(flowgraph: Any, connection: Connection) -> None:
    ours = [_by_id.get(number, flowgraph) for number in connection[0]]
    if ours := [block for block in ours if block is not flowgraph]:
        vars(flowgraph).setdefault(_HELD, {})[connection] = ours
        register(flowgraph)


def _let_go(flowgraph: Any, connection: Connection) -> None:
    held, (numbers, ports) = vars(flowgraph).get(_HELD, {}), connection
    if held.pop(connection, None) or ports:
        return
    # With one block given, its streams to other inner blocks go. With none, all goes.
    outer = flowgraph.unique_id()
    for ends, between in list(held):
        is_inner_stream = between and isinstance(between[0], int) and outer not in ends
        if not numbers or (numbers[0] in ends and is_inner_stream):
            del held[ends, between]


def _message_end(flowgraph: Any, block: Any, port: object) -> Any:
    """Messages go straight to the Python block inside one of our hierarchical blocks.

    A hierarchical block that relays messages refers to itself, so its buffers are never freed.
    """
    ours = _by_id.get(block.unique_id())
    if ours is None or not hasattr(type(ours), "message_end"):
        return block
    return block if block.unique_id() == flowgraph.unique_id() else ours.message_end(str(port))


def _tell_source(flowgraph: Any, source: Any, port: int, reader: Any) -> None:
    ours = _by_id.get(source.unique_id())
    if ours is not flowgraph and hasattr(type(ours), "gains_reader"):
        # `reader` has lost its own class, which an attribute of the flowgraph may still have.
        named = (x for x in vars(flowgraph).values() if isinstance(x, gr.gr_python.block))
        reader = next((x for x in named if x.unique_id() == reader.unique_id()), reader)
        ours.gains_reader(int(port), reader)  # type: ignore[union-attr]


def _wrap(name: str, note: Callable[[Any, Connection], None]) -> None:
    def method(flowgraph: Any, *ends: Any) -> None:
        real = list(ends)
        if "_msg_" in name:
            pairs = zip(ends[::2], ends[1::2], strict=True)
            real[::2] = [_message_end(flowgraph, block, port) for block, port in pairs]
        getattr(flowgraph._impl, name)(*real)
        if name == "primitive_connect" and len(ends) == 4:
            _tell_source(flowgraph, *ends[:3])
        ports = (int(port) if hasattr(port, "__index__") else str(port) for port in ends[1::2])
        note(flowgraph, (tuple(block.unique_id() for block in ends[::2]), tuple(ports)))

    # Later releases of 3.10 copy these calls into each flowgraph, perhaps before we were imported.
    # Only a property comes before such a copy.
    setattr(gr.hier_block2, name, property(lambda flowgraph: functools.partial(method, flowgraph)))


for _name in ("primitive_connect", "primitive_msg_connect"):
    _wrap(_name, _hold)
for _name in ("primitive_disconnect", "primitive_msg_disconnect", "disconnect_all"):
    _wrap(_name, _let_go)
