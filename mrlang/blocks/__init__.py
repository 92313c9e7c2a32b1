"""The kinds of block. Each is one module or folder here, and registers itself when it is imported."""

import importlib
import pkgutil


def register_all() -> None:
    for module in pkgutil.walk_packages(__path__, f"{__name__}."):
        importlib.import_module(module.name)
