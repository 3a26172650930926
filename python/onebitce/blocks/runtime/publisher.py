"""Sends a block's readings as messages, each on a port of its own name.

The in-tree displays can't pick one name out of several, which is why the readings share no port.
"""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks

_PERIOD = 0.1  # seconds: lively on a display, and no flood for its thread
# A listener that gets its last message and the notice to finish at once may see only the notice.
_HEAD_START = 0.02  # seconds
_SYSTEM = pmt.intern("system")


class Publisher:
    """A reading is sent when it has changed: once in a period, and after the block has stopped.

    The scheduler calls no block while its stream pauses, so a thread of our own keeps the period.
    It also tells a block's listeners to finish before it calls stop(). So for a run they are handed
    to a stand-in outside the flowgraph, which passes that notice on after the last readings.

    Args:
        gateway: The block as GNU Radio knows it.
        names: The block's methods that give the readings.
    """

    def __init__(self, gateway: Any, names: Sequence[str]) -> None:
        self._gateway, self._ports = gateway, {name: pmt.intern(name) for name in names}
        self.heard: list[str] = []  # the readings whose ports are connected
        self._sent: dict[str, Any] = {}
        self._stand_in: Any = None
        self._thread: threading.Thread | None = None
        self._closing = threading.Event()
        for port in self._ports.values():
            gateway.message_port_register_out(port)

    def open(self, block: Any, guarded: Callable[[Callable[[], None]], None]) -> None:
        """Call as the block's thread starts, when the connections are settled.

        Args:
            block: Has the readings.
            guarded: Runs a step, and deals with its exception.
        """
        self.heard = [name for name, port in self._ports.items() if self._listeners(port)]
        if self.heard:
            self._sent = {}
            self._closing.clear()
            self._take_listeners()
            guarded(lambda: self._send(block))
            self._thread = threading.Thread(
                target=guarded, args=[lambda: self._keep_sending(block)], daemon=True
            )
            self._thread.start()

    def close(self) -> None:
        """Call when the readings are final. GNU Radio connects the ports anew for the next run."""
        if self._thread is None:
            return
        self._closing.set()
        self._thread.join()
        stand_in, self._stand_in, self._thread = self._stand_in, None, None
        self._gateway.message_port_unsub(self._ports[self.heard[0]], _address(stand_in))
        if not stand_in.empty_p(_SYSTEM):  # The stream has ended. A stop or a lock sends no notice.
            time.sleep(_HEAD_START)
            stand_in.notify_msg_neighbors()

    def post(self, port: Any, message: Any) -> None:
        """Sends a message from any of the block's ports."""
        (self._stand_in or self._gateway).message_port_pub(port, message)

    def _listeners(self, port: Any) -> list[Any]:
        found = self._gateway.message_subscribers(port)
        return [pmt.nth(index, found) for index in range(pmt.length(found))]

    def _take_listeners(self) -> None:
        # Those of all ports, since one of them may listen to a reading too.
        stand_in, ports = blocks.null_sink(1), self._gateway.message_ports_out()
        for port in (pmt.vector_ref(ports, index) for index in range(pmt.length(ports))):
            stand_in.message_port_register_out(port)
            for listener in self._listeners(port):
                self._gateway.message_port_unsub(port, listener)
                stand_in.message_port_sub(port, listener)
        self._gateway.message_port_sub(self._ports[self.heard[0]], _address(stand_in))
        self._stand_in = stand_in

    def _keep_sending(self, block: Any) -> None:
        while not self._closing.wait(_PERIOD):
            self._send(block)
        self._send(block)

    def _send(self, block: Any) -> None:
        for name in self.heard:
            value, port = np.asarray(getattr(block, name)()).tolist(), self._ports[name]
            if _is_known(value) and value != self._sent.get(name):
                self._sent[name] = value
                self.post(port, pmt.cons(port, _to_pmt(value)))


def _address(block: Any) -> Any:
    return pmt.cons(block.alias_pmt(), _SYSTEM)


def _is_known(value: Any) -> bool:
    return value is not None and not np.isnan(value).any()


def _to_pmt(value: Any) -> Any:
    """In the types that the Qt edit box shows."""
    if not isinstance(value, list):
        return pmt.from_long(value) if isinstance(value, int) else pmt.from_double(value)
    is_whole = all(isinstance(entry, int) for entry in value)
    return (pmt.init_s32vector if is_whole else pmt.init_f32vector)(len(value), value)
