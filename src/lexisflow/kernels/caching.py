"""Keeping compiled kernels on disk, so that a job need not compile them again.

numba's own cache stops at a damaged or unwritable file, and misses a change to a callee in another
file. Its index also numbers the compiled versions of a function, so unlike nodes that save at one
moment can take the same number, and one then loads the other's code. Here each version is one
checked file, named by all that it depends on. Whatever goes wrong, the kernel is compiled anew.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType

import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.base import BaseContext
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from lexisflow.core.storage.files import atomic

_DIGEST_BYTES = hashlib.sha256().digest_size
#: Kernels with sets or dicts name this symbol, which only numba's compiler defines.
_NEEDS_COMPILER = b"_numba_hashsecret"


def cache_folders() -> list[Path]:
    """Where kernels are looked for. They are saved in the first that can be written to."""
    places = [os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME")]
    folders = [Path(place) for place in places if place]
    with suppress(RuntimeError):  # Some accounts have no home.
        folders.append(Path.home() / ".cache")
    return [folder / "lexisflow" for folder in folders]


def start_runtime() -> None:
    """Do now what the first kernel to be loaded would have to."""
    rtsys.initialize(numba.core.registry.cpu_target.target_context)
    import_module("numba.np.arrayobj")


class KernelCache(caching.NullCache):
    """The compiled versions of one function, behind the interface that numba calls."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        # Read now: the file may be edited while this process still runs the old code.
        _source_digest(function.__code__.co_filename)

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        # numba would load its whole compiler here, which takes half a second and is not needed.
        rtsys.initialize(context)
        name = self._file_name(signature, context)
        for folder in cache_folders():
            with suppress(OSError):
                saved = (folder / name).read_bytes()
                digest, code = saved[:_DIGEST_BYTES], saved[_DIGEST_BYTES:]
                if hashlib.sha256(code).digest() == digest:
                    if _NEEDS_COMPILER in code:
                        context.refresh()
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: object, compiled: CompileResult) -> None:
        if compiled.library.has_dynamic_globals:
            return
        name = self._file_name(signature, compiled.target_context)
        code = serialize.dumps(compiled._reduce())
        for folder in cache_folders():
            with suppress(OSError):
                with atomic(folder / name) as scratch:
                    scratch.write_bytes(hashlib.sha256(code).digest() + code)
                return

    def _file_name(self, signature: object, context: BaseContext) -> str:
        function = self._function
        processor = context.codegen().magic_tuple()
        versions = (sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK)
        sources = sorted(set(_ingredients(function, set())))
        options = _source_digest(str(Path(__file__).with_name("compiling.py")))
        key = repr((function.__module__, signature, processor, versions, sources, options))
        return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


def _ingredients(function: FunctionType, seen: set[FunctionType]) -> Iterator[str]:
    """What is compiled into `function`: its file, its constants, and the same of its callees."""
    seen.add(function)
    yield _source_digest(function.__code__.co_filename)
    names = function.__code__.co_names
    spaces = [function.__globals__]
    spaces += [vars(x) for name in names if isinstance(x := spaces[0].get(name), ModuleType)]
    for name, value in ((name, space.get(name)) for space in spaces for name in names):
        if isinstance(value, int | float):
            yield f"{name}={value!r}"
        elif isinstance(value, numba.core.dispatcher.Dispatcher) and value.py_func not in seen:
            yield from _ingredients(value.py_func, seen)


@cache
def _source_digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
