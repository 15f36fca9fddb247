"""Keeping compiled code on disk, so that an installation compiles once and a later start is quick."""

import getpass
import hashlib
import os
import re
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_DEFINES_KERNELS = re.compile(r"^(@(compiled|inlined|uncounted)$|from numba|import numba)", re.MULTILINE)
_IMPORTS = re.compile(r"^from autofocus_solver\.([\w.]+) import", re.MULTILINE)


def keep_on_disk(compiled: Any) -> None:
    """Numba uses `NUMBA_CACHE_DIR`, the source's folder or the user's cache folder, whichever it can write first.

    Where it can write none of them, as in a read-only container, a private temporary folder serves.
    """
    try:
        compiled._cache = _Cache(compiled.py_func)
    except RuntimeError:
        if folder := _private_folder():
            numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
            compiled._cache = _Cache(compiled.py_func)


class _Cache(FunctionCache):
    """It reaches into numba's private API, which is why pyproject.toml holds numba to one minor version."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # Numba watches only a function's own file, and would run stale code after a helper in another has changed.
        self._cache_file._source_stamp = self._cache_file._source_stamp, _digest(function.__module__.partition(".")[2])

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler, which takes longer than a small solve."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


@cache
def _digest(module: str) -> str:
    """Of a module's source and, if it defines compiled code, of all that this could take helpers or constants from."""
    package = Path(__file__).parents[__name__.count(".") - 1]
    file = package.joinpath(*module.split(".")).with_suffix(".py") if module else package
    source = file.read_text("utf-8") if file.is_file() else ""
    imported = _IMPORTS.findall(source) if _DEFINES_KERNELS.search(source) else []
    return hashlib.sha256("".join([source, *map(_digest, imported)]).encode()).hexdigest()


def _private_folder() -> Path | None:
    """A temporary folder that only this user can write: what it holds is run as code."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    try:
        folder = Path(tempfile.gettempdir()) / f"radar-autofocus-kernels-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = isinstance(user, str) or (status.st_uid == user and not status.st_mode & 0o077)
    return folder if is_private and os.access(folder, os.W_OK) else None
