"""Compiled code on a faulty, read-only or shared disk, and the number of threads."""

import importlib
import sys

import pytest
from numba.core.codegen import CPUCodegen

from lexisflow.kernels import caching, compiling

KERNEL = "from lexisflow.kernels.compiling import kernel\n"
CALLER = """from callee import FACTOR, offset
@kernel
def scaled(x):
    return FACTOR * x + offset()
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives a kernel as a fresh process would see it. It has a callee in another file."""
    for name, folder in (("NUMBA_CACHE_DIR", "numba"), ("HOME", "home"), ("USERPROFILE", "home")):
        monkeypatch.setenv(name, str(tmp_path / folder))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "caller.py").write_text(KERNEL + CALLER)

    def load(factor=2, offset=1):
        callee = f"from factors import FACTOR\n@kernel\ndef offset():\n    return {offset}\n"
        (tmp_path / "callee.py").write_text(KERNEL + callee)
        (tmp_path / "factors.py").write_text(f"FACTOR = {factor}\n")
        importlib.invalidate_caches()
        caching._source_digest.cache_clear()
        forget()
        return importlib.import_module("caller").scaled

    def forget():
        for name in ("caller", "callee", "factors"):
            sys.modules.pop(name, None)

    yield load
    forget()


def was_cached(kernel):
    assert kernel(10) == 21
    return bool(kernel.stats.cache_hits)


def test_a_kernel_is_compiled_once_for_each_type(load):
    assert not was_cached(load())
    assert load()(0.25) == 1.5
    assert was_cached(load())


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[:-99], lambda x: x[:900] + bytes(99) + x[999:]]
)
def test_a_damaged_file_is_made_again(load, tmp_path, damage):
    assert not was_cached(load())
    for file in tmp_path.rglob("*.kernel"):
        file.write_bytes(damage(file.read_bytes()))
    assert not was_cached(load())
    assert was_cached(load())


@pytest.mark.parametrize(
    ("closed", "is_kept"), [(["home"], True), (["numba"], True), (["home", "numba"], False)]
)
def test_a_folder_that_cannot_be_written_to_is_passed_over(load, tmp_path, closed, is_kept):
    # Even an administrator can make no folder inside a file.
    for name in closed:
        (tmp_path / name).touch()
    assert not was_cached(load())
    assert was_cached(load()) == is_kept


def test_a_change_in_another_file_reaches_the_caller(load):
    assert [load()(10), load(offset=5)(10), load(factor=3)(10)] == [21, 25, 31]


def test_each_kind_of_processor_has_a_file_of_its_own(load, tmp_path, monkeypatch):
    assert not was_cached(load())
    (ours,) = tmp_path.rglob("scaled-*")
    saved = ours.read_bytes()
    with monkeypatch.context() as other_node:
        other_node.setattr(CPUCodegen, "magic_tuple", lambda _: ("x86_64", "older", "-avx2"))
        assert not was_cached(load())
    assert len(list(tmp_path.rglob("scaled-*"))) == 2
    assert ours.read_bytes() == saved
    assert was_cached(load())


def test_threads_keep_to_the_cores_allowed_unless_a_number_is_set(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr(compiling, "available_cores", lambda: 3)
    assert compiling.in_threads(range, 9000) == [range(3000), range(3000, 6000), range(6000, 9000)]
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert compiling.in_threads(range, 9000) == [range(9000)]
