"""Where numba keeps compiled code, so that an installation compiles once and never runs stale code.

Numba watches only a kernel's own file. So each module's kernels go to a folder that is named by a digest of what they
can take from other files: compiled helpers and constants.
"""

import hashlib
import inspect
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from threading import Lock
from typing import Any

import numba
import numpy as np

_NUMBAS_SETTING = Lock()


@cache
def cache_folder() -> Path | None:
    """The first that can be written of `NUMBA_CACHE_DIR`, the package's own and the user's."""
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "radar-autofocus")  # noqa: PTH111
    given = [Path(name)] if (name := os.environ.get("NUMBA_CACHE_DIR")) else []
    for folder in (*given, Path(__file__).with_name("__pycache__"), users):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            return folder
    return None


@contextmanager
def caching_for(module: str) -> Iterator[bool]:
    """Whether the module's kernels can be kept. Numba reads its setting as a kernel is declared."""
    config: Any = numba.config
    with _NUMBAS_SETTING:
        usual, folder = config.CACHE_DIR, cache_folder()
        config.CACHE_DIR = str(folder / _digest(module)) if folder else usual
        try:
            yield folder is not None
        finally:
            config.CACHE_DIR = usual


def _digest(module: str) -> str:
    """Of the module's source and constants, and those of all modules whose compiled code it imports."""
    digest, modules = hashlib.sha256(), [module, f"{__package__}.compiled"]
    for name in modules:
        digest.update(_source(name))
        for word, value in vars(sys.modules[name]).items():
            if word.isupper() and isinstance(value, int | float | complex | tuple | np.generic | np.ndarray):
                digest.update(value.tobytes() if isinstance(value, np.ndarray) else _without_addresses(value))
            elif type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
                modules += [value.__module__] * (value.__module__ not in modules)
    return digest.hexdigest()[:16]


def _without_addresses(value: Any) -> bytes:
    return re.sub(r" at 0x\w+", "", repr(value)).encode()


@cache
def _source(module: str) -> bytes:
    return Path(inspect.getfile(sys.modules[module])).read_bytes()
