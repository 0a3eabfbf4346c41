"""How a local worker process starts. This module imports little, so that it takes effect early."""

import os
import signal
import threading
from contextlib import suppress
from typing import Any

#: The pool fills the cores already.
ONE_THREAD = dict.fromkeys(
    (
        "KSINT_FIT_THREADS",
        "MKL_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)


def start_worker(lifeline: Any) -> None:  # pragma: no cover (runs in the workers)
    """Leave Ctrl-C to the parent, and end when its end of ``lifeline`` closes, as in its death."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
