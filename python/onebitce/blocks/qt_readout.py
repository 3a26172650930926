"""The figures of a flowgraph's meters and receivers, in its Qt window."""

import html
from typing import Any

from ..dsp.link import Link
from .runtime.reporting import summaries

_PERIOD_MS = 200
_FIRST_WINDOW = 1280, 720


def _rows(flowgraph: Any) -> list[tuple[str, str]]:
    links = [x for x in vars(flowgraph).values() if isinstance(x, Link)]
    return [("Link", str(link)) for link in links] + summaries(flowgraph, for_a_window=True)


def readout(flowgraph: Any) -> Any:
    """A Qt label that keeps showing the link, what the blocks would report at the end, and errors.

    Each block's line has its alias, or else its ID in words. It needs no connection.

    A window that has never been opened is also given a size that shows its plots, which
    the Companion's programs don't do.

    Args:
        flowgraph: The top block.
    """
    from PyQt5 import QtCore, QtWidgets

    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.TextFormat.RichText)
    label.setSizePolicy(QtWidgets.QSizePolicy.Preferred, QtWidgets.QSizePolicy.Fixed)

    def refresh() -> None:
        rows = (
            f"<tr><td><b>{html.escape(name)}</b></td><td>{html.escape(line)}</td></tr>"
            for name, line in _rows(flowgraph)
        )
        label.setText(f"<table cellspacing=4 style='font-size: large'>{''.join(rows)}</table>")

    timer = QtCore.QTimer(label)
    timer.timeout.connect(refresh)
    timer.start(_PERIOD_MS)
    settings = vars(flowgraph).get("settings")
    if isinstance(settings, QtCore.QSettings) and not settings.contains("geometry"):
        flowgraph.resize(*_FIRST_WINDOW)
    return label
