"""Keeping compiled code on disk, under a name made from all that it was compiled from.

Numba's own cache watches only the entry point's file, keeps a copy for each install, and fails where it
cannot write. Here identical installs share one file, and without any folder the code is only not kept.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from platformdirs import user_cache_dir

from pypsa_coopt.atomic import atomic_path

_NAME = "pypsa-coopt"
_DIGEST_BYTES = 32


def source_digest(folder: Traversable) -> str | None:
    """Of the names and contents of a folder's modules. None if it is installed without its source."""
    modules = [file for file in folder.iterdir() if file.name.endswith(".py") and file.is_file()]
    sources = sorted((file.name, file.read_bytes()) for file in modules)
    return hashlib.sha256(repr(sources).encode()).hexdigest() if sources else None


def keep_compiled(dispatcher: Any, source: str | None) -> Any:
    """Give a Numba function this cache. `source` is a digest of all the code that it calls."""
    if source is not None:
        dispatcher._cache = _Cache(dispatcher.__name__, source)
    return dispatcher


@cache
def marker_of(package: str) -> Path | None:
    """The file whose presence says that all of a package is compiled. None if nothing can be kept."""
    source = source_digest(files(package))
    return (
        None if source is None else _Cache("complete", source)._path((), cpu_target.target_context.codegen())
    )


class _Cache(NullCache):
    """A file holds a checksum, and then one pickled compilation."""

    def __init__(self, function: str, source: str) -> None:
        self._function, self._source = function, source

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        if (path := self._path(signature, context.codegen())) is None:
            return None
        try:
            with path.open("rb") as file:
                if not _is_trusted(os.fstat(file.fileno())):
                    return None
                checksum, content = file.read(_DIGEST_BYTES), file.read()
        except OSError:
            return None
        if checksum != _checksum(path, content):
            return None
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Dynamic globals are addresses, which mean nothing to another process.
        if compiled.library.has_dynamic_globals or (path := self._path(signature, compiled.codegen)) is None:
            return
        content = serialize.dumps(compiled._reduce())
        with suppress(OSError), atomic_path(path) as scratch:
            scratch.touch(0o644, exist_ok=False)
            scratch.write_bytes(_checksum(path, content) + content)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        """In the first trusted folder that has the file or can take it."""
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        options = [getattr(numba.config, name) for name in ("OPT", "BOUNDSCHECK")]
        key = repr((self._source, str(signature), versions, options, codegen.magic_tuple()))
        name = f"{self._function}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.bin"
        for folder in _folders():
            with suppress(OSError):
                folder.mkdir(0o755, parents=True, exist_ok=True)
                if _is_trusted(folder.lstat()) and ((folder / name).is_file() or os.access(folder, os.W_OK)):
                    return folder / name
        return None


def _folders() -> Iterator[Path]:
    """Windows has no permission bits to check, so there only the user's own folder serves."""
    is_posix = os.name == "posix"
    if is_posix and (chosen := os.environ.get("NUMBA_CACHE_DIR")):
        yield Path(chosen, _NAME)
    # Without a home, the path is an error, or starts with a tilde.
    with suppress(OSError, RuntimeError):
        if (own := Path(user_cache_dir(_NAME, appauthor=False))).is_absolute():
            yield own
    if is_posix:
        with suppress(OSError):
            yield Path(tempfile.gettempdir(), f"{_NAME}-{os.geteuid()}")


def _is_trusted(status: os.stat_result) -> bool:
    """Whether only this user, or root, can write there. Loading the file runs what it holds."""
    if os.name != "posix":
        return True
    return status.st_uid in (0, os.geteuid()) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
