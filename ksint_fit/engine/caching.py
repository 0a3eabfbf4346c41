"""Compiling a function through numba's cache, which may be stale, damaged, full or absent."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any


def compile_cached(
    function: Any, signature: tuple | str, version: str, on_compile: Callable[[bool], None]
) -> Any:
    """``function`` compiled for ``signature``. Trouble with the cache costs time and no more.

    ``version`` must change with any source that the function calls. ``on_compile`` is told, when
    compiling starts, whether the result can be kept.
    """
    # numba writes its index before the code, and reuses file names. If the second write fails, the
    # index points at whatever code had that name, so no two builds may share a name.
    name = function.__name__
    function.__qualname__ = f"{name}_{version}_{_toolchain()}"
    for _ in range(2):
        try:
            entry = _dispatcher(function, cache=True)
        except (RuntimeError, OSError):  # No folder is writable.
            break
        _load_quickly(entry)
        try:
            _compile(entry, signature, lambda: on_compile(True))
        except Exception:  # A damaged pickle can raise anything; a true error recurs below.
            if entry.signatures:  # Compiled, but there was no room to save it.
                on_compile(False)
                _delete(entry, name, keep=version)
                entry.disable_compile()
                return entry
            _delete(entry, function.__qualname__)
        else:
            if getattr(getattr(entry, "stats", None), "cache_misses", None):
                _delete(entry, name, keep=version)
            return entry
    entry = _dispatcher(function, cache=False)
    _compile(entry, signature, lambda: on_compile(False))
    return entry


def _toolchain() -> str:
    """A digest of what else shapes the machine code."""
    import llvmlite
    import numba
    from llvmlite import binding

    facts = [numba.__version__, llvmlite.__version__]
    with suppress(AttributeError, RuntimeError):
        facts += [binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()]
    return hashlib.sha256(" ".join(facts).encode()).hexdigest()[:8]


def _dispatcher(function: Any, cache: bool) -> Any:
    from .kernels.jit import njit, supported

    return njit(nogil=True, cache=cache, error_model="numpy", **supported(no_cfunc_wrapper=True))(
        function
    )


def _compile(entry: Any, signature: tuple | str, on_start: Callable[[], None]) -> None:
    try:
        from numba.core.event import Listener, install_listener
    except ImportError:
        entry.compile(signature)
    else:
        methods = {"on_start": lambda *_: on_start(), "on_end": lambda *_: None}
        with install_listener("numba:compile", type("Announcer", (Listener,), methods)()):
            entry.compile(signature)
    entry.disable_compile()


def _load_quickly(entry: Any) -> None:
    """Load machine code without first importing the whole compiler, which doubles start-up."""
    with suppress(Exception):  # These are numba's internals; without them its own loader serves.
        from numba.core.caching import FunctionCache
        from numba.core.runtime import rtsys

        class QuickCache(FunctionCache):
            def load_overload(self, *arguments: Any) -> Any:
                try:
                    rtsys.initialize(arguments[1])
                    return self._load_overload(*arguments)
                except Exception:
                    return super().load_overload(*arguments)

        entry._cache = QuickCache(entry.py_func)


def _delete(entry: Any, name: str, keep: str | None = None) -> None:
    """Remove a function's cache files, other than those of the version to ``keep``."""
    with suppress(AttributeError, OSError, TypeError):
        for path in Path(entry.stats.cache_path).glob(f"*.{name}*.nb[ic]"):
            if keep is None or keep not in path.name:
                path.unlink(missing_ok=True)
