"""What can be wrong with an antenna's receive chain. lib/loop/antennas.cc finds it."""

import enum


class Fault(enum.IntEnum):
    """The values of `Reception.antenna_faults`."""

    NONE = 0
    STUCK = 1  # its output doesn't change
    DEAD = 2  # it carries only noise
