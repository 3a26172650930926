"""Massive-MIMO receivers with 1-bit ADCs.

`dsp`, `channels`, `links`, `recordings` and `sim` need no GNU Radio. They and the blocks are loaded
on first use, so that `gr-onebitce doctor` starts even where they can't.
"""

import importlib.util
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import channels as channels
    from . import dsp as dsp
    from . import links as links
    from . import recordings as recordings
    from . import sim as sim

__version__ = "0.2.0"
_PACKAGES = ("channels", "dsp", "links", "recordings", "sim")


class GnuRadioMissing(ImportError):
    """A block was asked for in a Python that can't import GNU Radio."""


def require_gnuradio() -> None:
    try:
        importlib.import_module("gnuradio.gr")
    except ImportError as error:
        raise GnuRadioMissing(
            f"the blocks need GNU Radio 3.10, which this Python can't import ({error}). "
            "Install it (apt install gnuradio) and use its Python, or a virtual environment made "
            "from that one with --system-site-packages. `gr-onebitce doctor` can say more."
        ) from error


def _blocks() -> ModuleType:
    require_gnuradio()
    return importlib.import_module(".blocks", __name__)


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f".{name}", __name__)
    # `from . import name` asks here before it looks for a submodule.
    if name == "_native":
        importlib.import_module("._kernels", __name__).require_whole(f"{__name__}._native")
    if name.startswith("_") or importlib.util.find_spec(f"{__name__}.{name}"):
        raise AttributeError(name)
    if name not in _blocks().__all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_blocks(), name)


def __dir__() -> list[str]:
    names = {*globals(), *_PACKAGES}
    try:
        return [*names, *_blocks().__all__]
    except ImportError:
        return [*names]
