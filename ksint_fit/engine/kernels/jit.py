"""The decorators that every kernel is compiled with. Only compiled code can call the result."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numba.extending

Function = TypeVar("Function", bound=Callable[..., Any])

# numba's own annotations lack the private options, and do not fit calls from compiled code.
njit: Any = numba.njit
intrinsic: Any = numba.extending.intrinsic


def supported(**options: Any) -> dict[str, Any]:
    """Those of numba's private options that it still has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _decorator(fastmath: Any, forceinline: bool) -> Callable[[Function], Function]:
    # Without numba's runtime there is no reference counting, and allocating fails to compile.
    private = supported(
        _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=forceinline
    )

    def decorate(function: Function) -> Function:
        dispatcher = njit(error_model="numpy", fastmath=fastmath, **private)(function)
        # Otherwise numba compiles the function again for each constant that it is called with.
        with suppress(AttributeError):
            resolve, unliteral = dispatcher.get_call_template, numba.types.unliteral
            dispatcher.get_call_template = lambda kinds, *rest, **named: resolve(
                tuple(map(unliteral, kinds)), *rest, **named
            )
        return dispatcher

    return decorate


kernel = _decorator(fastmath={"contract"}, forceinline=False)
inlined = _decorator(fastmath={"contract"}, forceinline=True)
# For arithmetic that relies on each operation being rounded as written.
strict = _decorator(fastmath=False, forceinline=True)
