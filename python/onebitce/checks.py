"""The module's limits, and parameter checks whose errors name the parameter."""

import math
import numbers
from collections.abc import Collection

import numpy as np

from . import typed

MAX_ANTENNAS = 4096
MAX_USERS = 256
MAX_DATA_SLOTS = 1_000_000
# Slots times antennas: 128 MiB of complex64. Blocks buffer a few frames.
MAX_FRAME_SAMPLES = 2**24
# Channels drawn or loaded at once: 2 GiB of complex64.
MAX_CHANNEL_SAMPLES = 2**28
MIN_SNR_DB = -60.0
MAX_ADC_BITS = 4
AUTO = "auto"


def integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    """A whole number within the bounds. Floats such as 256.0 pass, since GRC makes them."""
    value = typed.number(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        whole = isinstance(value, numbers.Integral) or float(value).is_integer()
        if whole and low <= value <= high:  # type: ignore[operator]
            return int(value)  # type: ignore[call-overload, no-any-return]
    bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    raise ValueError(f"{name} must be a whole number {bounds}, not {value!r}")


def number(name: str, value: object, low: float, high: float) -> float:
    value = typed.number(value, "db" if name.endswith("db") else "")
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        result = float(value)
        if low <= result <= high:
            return result
    raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")


def choice(name: str, value: object, options: Collection[str]) -> str:
    """The option as we spell it."""
    if (found := typed.name(value, options)) is not None:
        return found
    hint = typed.suggestion(value, options)
    raise ValueError(f"{name} must be one of {', '.join(options)}, not {value!r}{hint}")


def flag(name: str, value: object) -> bool:
    if isinstance(value, (int, np.integer, np.bool_)) and value in (0, 1):
        return bool(value)
    raise ValueError(f"{name} must be True or False, not {value!r}")


def num_antennas(value: object) -> int:
    return integer("num_antennas", value, 2, MAX_ANTENNAS)


def num_users(value: object) -> int:
    return integer("num_users", value, 1, MAX_USERS)


def snr_db(value: object) -> float:
    return number("snr_db", value, MIN_SNR_DB, math.inf)


def snr_or_auto(value: object) -> float | str:
    if isinstance(typed.number(value, "db"), str):
        if typed.name(value, [AUTO]):
            return AUTO
        hint = typed.suggestion(value, [AUTO])
        raise ValueError(f'snr_db must be a number or "auto", not {value!r}{hint}')
    return snr_db(value)


def channel_power(value: object) -> float:
    return number("channel_power", value, 1e-20, 1e20)


def input_power(value: object) -> float:
    return number("input_power", value, 1e-30, 1e30)


def seed(value: object) -> int | None:
    return None if value is None else integer("seed", value, 0)


def array_shape(value: object, antennas: int) -> tuple[int, ...]:
    """(B,) for a linear array, which None also means, or (rows, columns)."""
    if value is None:
        return (antennas,)
    value = typed.pair(value)
    if not isinstance(value, (tuple, list)) or len(value) not in (1, 2):
        raise ValueError(f"array_shape must be (rows, columns) or None, not {value!r}")
    shape = tuple(integer("array_shape", length, 1, MAX_ANTENNAS) for length in value)
    if math.prod(shape) != antennas:
        raise ValueError(f"array_shape {shape} does not hold {antennas} antennas")
    return shape


def adc_bits(value: object) -> int | float:
    """1 to 4, or infinity for no quantization. JSON and the commands spell that "inf"."""
    if isinstance(found := typed.number(value), numbers.Real) and found == math.inf:
        return math.inf
    try:
        return integer("adc_bits", value, 1, MAX_ADC_BITS)
    except ValueError:
        raise ValueError(f"adc_bits must be 1 to {MAX_ADC_BITS} or inf, not {value!r}") from None


def settle(frozen: object, **values: object) -> None:
    """Stores checked values in a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
