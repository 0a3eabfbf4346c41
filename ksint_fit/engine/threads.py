"""The thread pool that shares out large evaluations.

The kernels release the GIL, so plain threads serve; unlike OpenMP's, they survive a fork.
"""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from numbers import Integral

_VARIABLE = "KSINT_FIT_THREADS"

_requested: int | None = None
_pool: ThreadPoolExecutor | None = None
_pool_size = 0
_forked = False


def set_threads(count: int | None) -> None:
    """Set how many threads compute light curves. The result never depends on it.

    Parameters
    ----------
    count : int or None
        The number of threads. None restores the default: the environment variable
        ``KSINT_FIT_THREADS`` if it is set, else one inside a worker process or thread, else one
        for each available core.

    Examples
    --------
    >>> from ksint_fit import set_threads
    >>> set_threads(1)
    >>> set_threads(None)
    """
    global _requested
    if count is not None and (not isinstance(count, Integral) or count < 1):
        raise ValueError(f"count={count!r} is not a number of threads; use 1 or more, or None")
    _requested = None if count is None else int(count)


def available_cores() -> int:
    """The number of cores that this process may use, within its affinity and any CPU quota."""
    import loky

    return loky.cpu_count()


# Reading the quota takes longer than a small evaluation.
_default_threads = cache(available_cores)


def thread_count() -> int:
    """The number of threads that an evaluation started here may use."""
    if _requested is not None:
        return _requested
    if setting := os.environ.get(_VARIABLE):
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"{_VARIABLE}={setting!r} is not a number of threads; use 1 or more")
        return int(setting)
    return 1 if _inside_worker() else _default_threads()


def _inside_worker() -> bool:
    multiprocessing = sys.modules.get("multiprocessing")
    spawned = multiprocessing is not None and multiprocessing.parent_process() is not None
    return _forked or spawned or threading.current_thread() is not threading.main_thread()


def share_out(task: Callable[[int], None], n_tasks: int, n_threads: int) -> None:
    """Run ``task(0)`` to ``task(n_tasks - 1)`` on this thread and ``n_threads - 1`` others."""
    global _pool, _pool_size
    # Threads draw from one iterator, because transits make the work uneven.
    waiting = iter(range(n_tasks))

    def work() -> None:
        for index in waiting:
            task(index)

    pool = _pool
    if pool is None or _pool_size < n_threads - 1:
        pool = ThreadPoolExecutor(max(n_threads - 1, 1), thread_name_prefix="ksint_fit")
        _pool, _pool_size = pool, n_threads - 1
    others = [pool.submit(work) for _ in range(n_threads - 1)]
    try:
        work()
    finally:
        # After Ctrl-C, leave the others nothing more to start.
        for _ in waiting:
            pass
    for other in others:
        if not other.cancel():
            other.result()


def _forget_parent() -> None:
    global _pool, _requested, _forked
    _pool, _requested, _forked = None, None, True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent)
