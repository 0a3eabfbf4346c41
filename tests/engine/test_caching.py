"""numba's cache, tried on a function that compiles in an instant."""

import errno
import sys

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from ksint_fit.engine import caching, compilation


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Gives a release's answer, and whether its code was said to be kept, if it was compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def build(release):
        # As in the engine, the entry point's own file does not show what has changed.
        source, text = tmp_path / "entry.py", "def answer():\n    return RELEASE\n"
        if not source.exists():
            source.write_text(text)
        names = {"RELEASE": release, "__name__": "os"}  # numba imports the module by name
        exec(compile(text, source, "exec"), names)
        said = []
        entry = caching.compile_cached(names["answer"], (), f"v{release}", said.append)
        return entry(), said[-1] if said else None

    return build


def no_room(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_release_is_compiled_once_and_replaces_the_last(build, tmp_path):
    assert [build(1), build(1), build(2), build(2)] == [(1, True), (1, None), (2, True), (2, None)]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_an_upgrade_on_a_full_disk_never_runs_the_old_code(build, tmp_path, monkeypatch):
    build(1)
    with (tmp_path / "entry.py").open("a") as source:
        source.write("# upgraded\n")
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", no_room)
        patch.setattr(caching, "_delete", lambda *_, **__: None)
        assert build(2) == (2, False)
    assert [build(2), build(2)] == [(2, True), (2, None)]


@pytest.mark.parametrize(("suffix", "size"), [("nbi", 0), ("nbc", 0), ("nbc", 200)])
def test_a_damaged_cache_is_rebuilt(build, tmp_path, suffix, size):
    build(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:size])
    assert [build(1), build(1)] == [(1, True), (1, None)]


def test_the_cache_works_without_numbas_private_modules(build, monkeypatch):
    build(1)
    monkeypatch.setitem(sys.modules, "numba.core.caching", None)
    assert build(1) == (1, None)
    monkeypatch.setitem(sys.modules, "numba.core.event", None)
    assert build(2)[0] == 2


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(ValueError, match="NUMBA_DISABLE_JIT"):
        compilation._compile.__wrapped__()
