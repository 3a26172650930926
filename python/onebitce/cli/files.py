"""Every command that writes does so under `guarded`, so that it destroys nothing."""

import argparse
import contextlib
import os
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path

from .. import links, storage
from ..channels import MODELS
from . import interrupts

# The flags that name a file to read, in whichever command has them.
_FILE_FLAGS = ("calibration", "payload", "send")
_CHANNEL_FLAGS = ("channel", "los", "nlos")


@contextlib.contextmanager
def guarded(
    arguments: argparse.Namespace,
    outputs: Iterable[Path | None],
    *,
    inputs: Iterable[Path] = (),
    resumed: Iterable[Path] = (),
) -> Iterator[None]:
    """Refuses an output that is an input or another output, before any work is done.

    An output that exists is replaced only if the `with` block ends without an exception.

    Args:
        arguments: The command's flags, from which most inputs are known.
        outputs: What the block may write.
        inputs: Further files that the command reads.
        resumed: Outputs that are replaced as the run goes, so that the next can go on from them.
    """
    written = [path for path in outputs if path]
    taken = {_identity(path): path for path in (*inputs, *_named_by(arguments))}
    for path in (*resumed, *written):
        if not path.is_char_device():  # Any number of outputs may go to /dev/null.
            for place in (path, storage.draft_of(path)):
                if other := taken.get(_identity(place)):
                    raise ValueError(f"writing {path} would destroy {other}: choose another name")
            taken[_identity(path)] = path
        storage.require_writable(path)
    interrupts.last_steps.append(storage.discard_drafts)
    with storage.drafted(written):
        yield
        interrupts.stop_raising()  # All outputs are replaced, or none.


def _named_by(arguments: argparse.Namespace) -> list[Path]:
    flags = vars(arguments)
    names = [flags.get(flag) for flag in _FILE_FLAGS]
    names += [flags.get(flag) for flag in _CHANNEL_FLAGS if flags.get(flag) not in MODELS]
    of_link = links.files(flags["link"]) if flags.get("link") else []
    return [*of_link, *(Path(name) for name in names if name)]


def _identity(path: Path) -> Hashable:
    """The same for every spelling of a file and every link to it, whether it exists yet or not."""
    real = Path(os.path.realpath(os.path.expanduser(path)))
    try:
        status = real.stat()
    except OSError:
        return _identity(real.parent), real.name
    return status.st_dev, status.st_ino
