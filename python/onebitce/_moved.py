"""Keeps the import paths of a release working for modules that have since moved."""

import importlib
import sys


def keep_old_names(package: str, moved: dict[str, str]) -> None:
    """`moved` gives each old module's new name. Both count from the `package`."""
    for old, new in moved.items():
        module = sys.modules[f"{package}.{old}"] = importlib.import_module(f".{new}", package)
        setattr(sys.modules[package], old, module)
