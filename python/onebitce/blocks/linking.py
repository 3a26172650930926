"""How a block gets its link: whole, or from the loose parameters of its signature."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

from ..dsp.link import Link, as_link
from ..dsp.transmit.frames import SingleCarrier
from ..dsp.uplink import LOOSE_FIELDS
from .runtime.agreement import as_sent
from .runtime.variables import FollowsVariables

Init = TypeVar("Init", bound=Callable[..., None])

# A port's size settles the antennas, and a receiver is free to ignore the array's shape. The
# others matter only to some blocks.
_NOT_OF_THE_FRAME = (
    "num_antennas",
    "array_shape",
    "adc_bits",
    "modulation",
    "pilots",
    "code",
    "code_rate",
)


def has_stages(link: Link) -> bool:
    """Whether the paper's separate stages take the frame, whose pilot slots are its channel."""
    return isinstance(link.waveform, SingleCarrier)


class Linked(FollowsVariables):
    """`link` is whole. `stated` has those of its fields that the user could set on this block."""

    link: Link
    stated: dict[str, Any]

    def framing(self, *more: str, **overrides: object) -> dict[str, Any]:
        """The stated fields that shape the frame, and those of `more`."""
        wanted = (name for name in self.stated if name not in _NOT_OF_THE_FRAME or name in more)
        return {name: self.stated[name] for name in wanted} | overrides

    def set_link(self, link: Link) -> None:
        """Of a link's fields, only `adc_bits` can change once a block is made.

        Args:
            link: The same link with another `adc_bits`.
        """
        theirs = replace(as_link(link), adc_bits=self.link.adc_bits).fields()
        for name, mine in self.link.fields().items():
            if as_sent(theirs.get(name)) != as_sent(mine):
                raise ValueError(f"the link's {name} can't change once the blocks are made")
        self.link = link


def takes_link(init: Init) -> Init:
    """Sets `self.link` and `self.stated` from the arguments, before `__init__` runs."""
    signature = inspect.signature(init)
    defaults = {n: p.default for n, p in signature.parameters.items() if n in LOOSE_FIELDS}

    @functools.wraps(init)
    def with_link(self: Linked, *args: Any, **kwargs: Any) -> None:
        arguments = signature.bind(self, *args, **kwargs).arguments
        given = {name: arguments[name] for name in defaults if name in arguments}
        if (link := arguments.get("link")) is None:
            loose = defaults | given
            if defaults.get("num_users") == 0 == loose["num_users"]:  # The frame isn't stated.
                loose = {name: loose[name] for name in ("num_antennas", "adc_bits")}
            self.link = as_link(**loose)
            names = ["waveform", *loose]
        else:
            self.link = as_link(link, **given)
            names = list(self.link.fields())
        fields = self.link.fields()
        self.stated = {name: value for name, value in fields.items() if name in names}
        init(self, *args, **kwargs)

    return cast(Init, with_link)
