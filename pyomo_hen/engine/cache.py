"""The cache of machine code. It leans on numba's private names, so pyproject.toml caps numba.

numba's own notices a change only in a function's own file, and runs whatever a damaged file holds.
"""

import contextlib
import functools
import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

from pyomo_hen.core.sources import COMPILED_DIGEST, compiled_sources_changed

_changed_before_import = functools.cache(compiled_sources_changed)


class _Files:
    """A file for each signature, so two processes share no index. Each starts with a checksum.

    The checksum covers the sources too, so a stale file fails it as a damaged one does.
    """

    def __init__(self, folder: str, name: str, own_source: object) -> None:
        self._folder, self._name = Path(folder), name
        versions = numba.__version__, llvmlite.__version__, np.__version__
        self._stamp = repr((COMPILED_DIGEST, own_source, versions)).encode()

    def _path(self, key: Any) -> Path:
        label = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{label}.nbc"

    def _checksum(self, key: Any, payload: bytes) -> bytes:
        return hashlib.sha256(self._stamp + self._path(key).name.encode() + payload).digest()

    def load(self, key: Any) -> Any:
        content, size = self._path(key).read_bytes(), hashlib.sha256().digest_size
        if content[:size] != self._checksum(key, content[size:]):
            return None
        saved_key, code = pickle.loads(content[size:])
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        if compiled_sources_changed():  # the code may be part old and part new
            return
        payload, draft = serialize.dumps((key, code)), self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._checksum(key, payload) + payload)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        own_source = self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, own_source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)


def attach_cache(dispatcher: Any) -> None:
    """Keep a function's machine code on disk, if numba finds a folder that it can write in."""
    if not _changed_before_import():
        with contextlib.suppress(RuntimeError, OSError):
            dispatcher._cache = _Cache(dispatcher.py_func)


def has_cache(dispatcher: Any) -> bool:
    return isinstance(dispatcher._cache, _Cache)
