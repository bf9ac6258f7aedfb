"""Keeping many results without keeping them in memory."""

from __future__ import annotations

import pickle
import tempfile
import threading
import weakref
from collections.abc import Hashable
from typing import Any

_IN_MEMORY_BYTES = 2**20


class Store:
    """Pickles by key, in a nameless temporary file that goes when the store does."""

    def __init__(self, items: dict[Hashable, bytes] | None = None) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: dict[Hashable, tuple[int, int]] = {}
        self._lock = threading.Lock()
        for key, content in (items or {}).items():
            self.put(key, content)

    def put(self, key: Hashable, content: bytes) -> None:
        with self._lock:
            self._places[key] = self._file.seek(0, 2), self._file.write(content)

    def raw(self, key: Hashable) -> bytes:
        with self._lock:
            start, length = self._places[key]
            self._file.seek(start)
            return self._file.read(length)

    def __getitem__(self, key: Hashable) -> Any:
        return pickle.loads(self.raw(key))

    def __contains__(self, key: Hashable) -> bool:
        return key in self._places

    def __reduce__(self) -> tuple[type[Store], tuple[dict[Hashable, bytes]]]:
        return Store, ({key: self.raw(key) for key in self._places},)
