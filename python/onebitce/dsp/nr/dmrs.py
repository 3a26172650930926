"""The demodulation reference signal of 3GPP TS 38.211, section 6.4.1.1, for mapping type A."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..coding.gold import gold

SYMBOLS, PRB = 14, 12
# Tables 6.4.1.1.3-3 and -4: the first symbol of each DMRS, by its length and the additional ones.
POSITIONS = {1: ((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11)), 2: ((2,), (2, 10))}


class Dmrs(NamedTuple):
    kind: int  # the configuration type, 1 or 2
    length: int
    additional: int
    groups: int  # the CDM groups that carry no data

    @property
    def all_groups(self) -> int:
        return self.kind + 1

    @property
    def most_users(self) -> int:
        """Ports are given out in their order, so the first in a group with data ends them."""
        return 2 * self.groups * (self.length if self.groups == self.all_groups else 1)

    def symbols(self) -> Array:
        """(DMRS, length)"""
        firsts = np.array(POSITIONS[self.length][self.additional])
        return np.asarray(firsts[:, None] + np.arange(self.length))

    def group_of(self, subcarriers: int) -> Array:
        """Each subcarrier's CDM group."""
        return np.arange(subcarriers) // self.kind % self.all_groups

    def is_data(self, subcarriers: int) -> Array:
        """(14, K)"""
        found = np.ones((SYMBOLS, subcarriers), bool)
        found[self.symbols().ravel()] = self.group_of(subcarriers) >= self.groups
        return found

    def known(self, subcarriers: int, users: int, slots: int, cell_id: int) -> Array:
        """(slots, U, 14, K), with NaN for data. User u is on port u.

        r(m) is QPSK from the Gold sequence of its slot and symbol. A port sends it on its group,
        under a cover of signs across pairs of those subcarriers and across a DMRS of two symbols.
        """
        symbols, groups = self.symbols(), self.group_of(subcarriers)
        number = SYMBOLS * np.arange(slots)[:, None, None] + symbols + 1
        seeds = (2**17 * number * (2 * cell_id + 1) + 2 * cell_id) % 2**31
        signs = 1 - 2 * gold(seeds, 2 * subcarriers // self.all_groups).astype(np.float32)
        # A port gets the power of all groups without data.
        sequence = signs.view(np.complex64) * np.float32((self.groups / 2) ** 0.5)
        known = np.zeros((slots, users, SYMBOLS, subcarriers), np.complex64)
        known[:, :, self.is_data(subcarriers)] = np.nan
        for port in range(users):
            late, group = divmod(port // 2, self.all_groups)
            across = (-1) ** (port * np.arange(sequence.shape[-1]))
            along = (-1) ** (late * np.arange(self.length))[:, None]
            own = np.flatnonzero(groups == group)
            known[:, port, symbols[..., None], own] = sequence * across * along
        return known
