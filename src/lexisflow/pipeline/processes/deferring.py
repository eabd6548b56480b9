"""Importing a library without others that it imports at once, but seldom uses."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

#: These serve the SLURM plugin's efficiency report, YAML templates and sources on the web. They
#: would be two fifths of Snakemake's time to load.
UNUSED_BY_SNAKEMAKE = ("pandas", "numpy", "requests")


class _StandIn(ModuleType):
    """Loads the module of its name when anything is asked of it."""

    def __getattr__(self, name: str) -> object:
        self.withdraw()
        return getattr(import_module(self.__name__), name)

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]


@contextmanager
def deferred(*names: str) -> Iterator[None]:
    """Within the block, `import NAME` gives a stand-in that loads the module on first use.

    Python's own `LazyLoader` does not serve: an import statement counts as a use of its modules.
    """
    stand_ins = {name: _StandIn(name) for name in names if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        yield
    finally:
        for stand_in in stand_ins.values():
            stand_in.withdraw()
