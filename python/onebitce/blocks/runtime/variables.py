"""Warns when a variable of the Companion changes what a running block cannot change."""

import functools
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

logger = logging.getLogger("gnuradio.onebitce")


class FollowsVariables:
    """Remembers the keyword arguments with which a block was made."""

    _made_with: dict[str, Any]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if init := vars(cls).get("__init__"):

            @functools.wraps(init)
            def remembering(self: Any, *arguments: Any, **keywords: Any) -> None:
                vars(self).setdefault("_made_with", keywords)
                init(self, *arguments, **keywords)

            cls.__init__ = remembering  # type: ignore[method-assign]

    def follow_variables(self, values: Mapping[str, Any]) -> None:
        """The Companion's callback for all parameters that have no setter of their own.

        An exception would end a Qt program, so what can't be done is logged.
        """
        for name, value in values.items():
            if name not in self._made_with:
                continue
            try:
                if name == "link":
                    self.set_link(value)  # type: ignore[attr-defined]
                elif not np.array_equal(value, self._made_with[name]):
                    raise ValueError(f"{name} can't change once the blocks are made")
            except ValueError as error:
                logger.warning(
                    "%s ignored a change: %s. Set the value, and run the flowgraph again",
                    type(self).__name__,
                    error,
                )
