"""The modulation, rate and size of a transport block, from 3GPP TS 38.214, section 5.1.3."""

import math

# Table 5.1.3.1-1, in the order of the MCS: each modulation's code rates, times 1024.
_RATES = {
    "qpsk": (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
    "16qam": (340, 378, 434, 490, 553, 616, 658),
    "64qam": (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
}
MCS_TABLE = [(name, rate / 1024) for name, rates in _RATES.items() for rate in rates]

# Table 5.1.3.2-1, in bytes.
_SHORT_SIZES = (
    *range(3, 25), *range(26, 49, 2), *range(51, 73, 3), *range(76, 97, 4),
    101, 106, 111, 116, 123, 129, 133, 141, 145, 149, 153, 157, 161, 165, 169, 177, 185, 193, 201,
    209, 217, 225, 233, 241, 253, 261, 269, 277, 285, 301, 309, 317, 325, 333, 341, 349, 357, 372,
    388, 405, 421, 437, 453, 469, 478,
)  # fmt: skip
_MOST_ELEMENTS_COUNTED = 156


def block_bytes(prbs: int, elements: int, width: int, rate: float) -> int:
    """For one layer with so many data `elements` in each resource block, of `width` bits each."""
    wanted = prbs * min(elements, _MOST_ELEMENTS_COUNTED) * width * rate
    if wanted <= 8 * _SHORT_SIZES[-1]:
        step = 2 ** max(3, math.floor(math.log2(wanted)) - 6)
        return next(size for size in _SHORT_SIZES if 8 * size >= wanted // step * step)
    step = 2 ** (math.floor(math.log2(wanted - 24)) - 5)
    checked = max(3840, step * math.floor((wanted - 24) / step + 0.5)) + 24
    count = math.ceil(checked / (3816 if rate <= 0.25 else 8424))
    count = 1 if rate > 0.25 and checked - 24 <= 8424 else count
    return count * math.ceil(checked / (8 * count)) - 3
