"""Lets a block see that its input has ended, so that it can put out what it holds.

The scheduler ends a block as soon as it waits on an input that is done, and tells it only after its
output is closed. So a Copy block goes in front, to be asked in time, and both are connected as one
hierarchical block.
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import pmt
from gnuradio import blocks, gr

from .ports import Port, fixed_signature


class Lookout(gr.hier_block2):  # type: ignore[misc]
    def __init__(self, gateway: Any, source: Port, outputs: Sequence[Port]) -> None:
        super().__init__(gateway.name(), fixed_signature([source]), fixed_signature(outputs))
        self.copy, self._gateway = blocks.copy(source.itemsize), gateway
        self._scheduled: Any = None
        self._relayed: set[str] = set()
        self._drained: set[int] = set()
        self._outputs = outputs
        self.connect(self, self.copy, gateway)
        for port in range(len(outputs)):
            self.connect((gateway, port), (self, port))

    def drain_below(self, port: int) -> None:
        """GNU Radio refuses an unconnected output below a connected one, so those get a reader."""
        for lower in set(range(1, port)) - self._drained:
            self.connect((self._gateway, lower), blocks.null_sink(self._outputs[lower].itemsize))
            self._drained.add(lower)

    def watch(self) -> bool:
        """Call as a run starts. False if this GNU Radio keeps the end hidden.

        No public call tells of it before it is too late, and versions after 3.10 lack `detail`.
        """
        self._scheduled = None
        with contextlib.suppress(Exception):
            self._scheduled = self.copy.detail()
        return self._scheduled is not None

    def sees_the_end(self) -> bool:
        return self._scheduled is not None and bool(self._scheduled.done())

    def message_end(self, port: str) -> Any:
        return (self if port in self._relayed else self._gateway).to_basic_block()

    def add_message_input(self, port: Any) -> None:
        self._relayed.add(pmt.symbol_to_string(port))
        self.message_port_register_hier_in(pmt.symbol_to_string(port))
        self.msg_connect(self, port, self._gateway, port)

    def add_message_output(self, port: Any) -> None:
        self._relayed.add(pmt.symbol_to_string(port))
        self.message_port_register_hier_out(pmt.symbol_to_string(port))
        self.msg_connect(self._gateway, port, self, port)
