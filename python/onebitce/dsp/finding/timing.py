"""Where to put the DFT's window, so that the paths lie within 0 to max_delay."""

import numpy as np

from ..arrays import Array
from .layout import Layout

# A path must pass the profile's floor by this many times the floor's own scatter.
_FLOOR_MARGIN = 3
# In nats, for a window that cuts through all of the paths' power, or leaves it all out.
_COST_OF_CUTTING = 300
_MOST_WINDOWS = 128
# A path outside the window does this many times more harm than a well-placed one does good.
_HARM_OUTSIDE = 4
# The start that was due is kept unless another is better by this share.
_WORTH_MOVING = 0.03


def merits(delays: Array, layout: Layout) -> Array:
    """Of a path at each delay. It is highest a quarter of the way into the room for echoes."""
    width = layout.grid.max_delay + 1
    place, best = (delays + 0.5) / width, (layout.room + 1) / (4 * width)
    inside = place.clip(0, 1)
    return np.where(
        place == inside, (inside**best * (1 - inside) ** (1 - best)) ** 0.5, -_HARM_OUTSIDE
    )


def best_moves(merit: Array, moves: Array, due: int) -> Array:
    """The best of the `moves` for each row of their merits, or `due` if that is about as good."""
    bonus = _WORTH_MOVING * np.abs(merit.max(axis=-1, keepdims=True)) + 1e-9
    return np.asarray(moves[(merit + bonus * (moves == due)).argmax(axis=-1)])


def placed(profile: Array, prefix_shape: Array | None, due: int, layout: Layout) -> int:
    """The start, counted from the rough one, as `due` is.

    Args:
        profile: The pilots' power at each of the N delays from the rough start.
        prefix_shape: The prefixes' correlation in each slot from -near to near + prefix.
        due: The start to keep if it is good.
        layout: The grid's.
    """
    delays = np.arange(-layout.near, layout.near + 1)
    near = profile[delays % len(profile)]
    window = _window(near - profile.min(), prefix_shape, layout)
    low, floor = np.quantile(profile, [0.1, 0.35])
    # Where paths fill most of the delays, the quantiles are theirs and not the floor's.
    floor = min(floor + _FLOOR_MARGIN * (floor - low), (low + np.max(near * window)) / 2)
    paths = (np.maximum(near - floor, 0) + 1e-9) * window
    moves = np.arange(-layout.near - layout.grid.max_delay, layout.near + 1)
    kernel = merits(np.arange(delays[0] - moves[-1], delays[-1] - moves[0] + 1), layout)
    return int(best_moves(np.correlate(kernel, paths)[::-1], moves, due))


def _window(near: Array, prefix_shape: Array | None, layout: Layout) -> Array:
    """Which of the near delays hold the paths.

    Pilots that are delayed copies of each other tell a delay only up to their distance, so the
    profile has to be cut somewhere. A good cut goes where the profile is empty, and explains the
    prefixes' correlation, to which a path at delay d adds from slot d to slot d + prefix.
    """
    width, delays = max(layout.grid.max_delay, 1), np.arange(len(near))
    firsts = delays[: len(near) - width + 1 : -(-width // _MOST_WINDOWS)]
    windows = (delays >= firsts[:, None]) & (delays < firsts[:, None] + width)
    held = windows @ near
    at_cut = (near[firsts] + near[firsts - 1]) * (width > 2)
    cost = _COST_OF_CUTTING * (at_cut - held) / (held.max() + 1e-30)
    if prefix_shape is None:  # Of copies that match alike, the rough start has the real one.
        cost *= 1 - np.abs(firsts + (width - 1) / 2 - layout.near) / (2 * len(near))
    else:
        # How much of the floor is a long tail of paths is left open.
        shapes = np.stack([windows * (near / (held.max() + 1e-30)), windows], axis=1)
        cost += len(prefix_shape) / 2 * np.log(_misfit(shapes, prefix_shape, layout.prefix))
    return np.asarray(windows[cost.argmin()])


def _misfit(paths: Array, seen: Array, prefix: int) -> Array:
    """The least squared error of (windows, 2, delays) paths with two weights of at least 0."""
    shapes = np.pad(paths, ((0, 0), (0, 0), (0, prefix - 1))).cumsum(axis=-1)
    shapes[..., prefix:] -= shapes[..., :-prefix].copy()
    gram, match = shapes @ shapes.swapaxes(1, 2) + 1e-9 * np.eye(2), shapes @ seen
    weights = np.linalg.solve(gram, match[..., None])[..., 0]
    alone = (np.maximum(match, 0) ** 2 / gram.diagonal(axis1=1, axis2=2)).max(axis=1)
    explained = np.where((weights >= 0).all(axis=1), (weights * match).sum(axis=1), alone)
    return np.asarray(np.maximum(seen @ seen - explained, 0) + 1e-6 * (seen @ seen) + 1e-12)
