"""Sends a block's readings as messages, each on a port of its own name.

The in-tree displays can't pick one name out of several, which is why the readings share no port.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

_PERIOD = 0.1  # seconds: lively on a display, and no flood for its thread


class Publisher:
    """A reading is sent when it has changed: once in a period, and at the stream's end.

    Args:
        gateway: The block as GNU Radio knows it.
        names: The block's methods that give the readings.
    """

    def __init__(self, gateway: Any, names: Sequence[str]) -> None:
        self._gateway, self._ports = gateway, {name: pmt.intern(name) for name in names}
        self.heard: list[str] = []  # the readings whose ports are connected
        self._sent: dict[str, Any] = {}
        self._due = 0.0
        for port in self._ports.values():
            gateway.message_port_register_out(port)

    def open(self) -> None:
        """Call as the block's thread starts, when the connections are settled."""
        listeners = self._gateway.message_subscribers
        self.heard = [name for name, x in self._ports.items() if not pmt.is_null(listeners(x))]
        self._sent, self._due = {}, 0.0

    def send(self, block: Any, *, at_once: bool = False) -> None:
        now = time.monotonic()
        if at_once or now >= self._due:
            for name, value in self.news(block).items():
                self._sent[name], self._due, port = value, now + _PERIOD, self._ports[name]
                self._gateway.message_port_pub(port, pmt.cons(port, _to_pmt(value)))

    def news(self, block: Any) -> dict[str, Any]:
        """The readings that are known, and differ from those last sent."""
        values = {name: np.asarray(getattr(block, name)()).tolist() for name in self.heard}
        return {name: x for name, x in values.items() if _is_known(x) and x != self._sent.get(name)}


def _is_known(value: Any) -> bool:
    return value is not None and not np.isnan(value).any()


def _to_pmt(value: Any) -> Any:
    """In the types that the Qt edit box shows."""
    if not isinstance(value, list):
        return pmt.from_long(value) if isinstance(value, int) else pmt.from_double(value)
    is_whole = all(isinstance(entry, int) for entry in value)
    return (pmt.init_s32vector if is_whole else pmt.init_f32vector)(len(value), value)
