"""The paper's frame: the pilot slots, and then the data slots."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array


class FlatFrame(NamedTuple):
    pilots: Array  # (P, U): what the users send in the pilot slots

    def split(self, slots: Array) -> tuple[Array, Array]:
        """(..., P + T, n) -> the pilot slots and the data slots."""
        return slots[..., : len(self.pilots), :], slots[..., len(self.pilots) :, :]

    def samples(self, symbols: Array) -> Array:
        """(..., T, U) symbols -> what the users send, (..., P + T, U)."""
        pilots = np.broadcast_to(self.pilots, (*symbols.shape[:-2], *self.pilots.shape))
        return np.concatenate([pilots, symbols * np.float32(symbols.shape[-1] ** -0.5)], axis=-2)

    def times(self, data_slots: int) -> Array:
        """Each slot's distance from the middle of the pilots, (P + T, 1)."""
        return (np.arange(len(self.pilots) + data_slots) - (len(self.pilots) - 1) / 2)[:, None]
