"""Keeping blocks of data on disk, for a fit that goes through them many times."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeVar, overload

import numpy as np

T = TypeVar("T")

_BYTES_IN_MEMORY = 8 << 20


class Store(Protocol):
    """Keeps items so that they can be read again: `list` in memory, or a `Spool` on disk."""

    def __call__(self, items: Iterable[T], /) -> Sequence[T]: ...


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: object) -> Any:
        """Arrays get NumPy's own dtype back. With a copy of it, `np.add.at` is 30 times slower."""
        if isinstance(item, np.dtype) and item.kind in "biuf":
            return np.dtype, (item.str,)
        return NotImplemented


class Spool(Sequence[T]):
    """A list in a temporary file in `folder`, which goes even if the process is killed."""

    def __init__(self, items: Iterable[T] = (), *, folder: Path) -> None:
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY, dir=str(folder))  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._starts: list[int] = []
        for item in items:
            self.append(item)

    def append(self, item: T) -> None:
        self._starts.append(self._file.seek(0, os.SEEK_END))
        _Pickler(self._file, pickle.HIGHEST_PROTOCOL).dump(item)

    def __len__(self) -> int:
        return len(self._starts)

    @overload
    def __getitem__(self, index: int) -> T: ...

    @overload
    def __getitem__(self, index: slice) -> list[T]: ...

    def __getitem__(self, index: int | slice) -> T | list[T]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        self._file.seek(self._starts[index])
        item: T = pickle.load(self._file)
        return item
