"""Hot loops, compiled by numba for this processor.

A kernel's annotations are its signature. It is compiled, or loaded from the cache, on import and so never in the
middle of a dive. Arrays must be contiguous.
"""

import inspect
import logging
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

Vector = Annotated[NDArray[Any], np.float64, 1]
Matrix = Annotated[NDArray[Any], np.float64, 2]
Stack = Annotated[NDArray[Any], np.float64, 3]
Indices = Annotated[NDArray[Any], np.int64, 1]
Image = Annotated[NDArray[Any], np.uint8, 2]

READ_ONLY = "read-only"  # a further annotation: the kernel also takes arrays that may not be written, as the map's are

_LIGHT_LOADING_TESTED_ON = "0.68."

# Sums may be reordered, which lets them vectorise, but NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """A loop that Python calls. Other threads run meanwhile."""
    return _compiled(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """A kernel that keeps the interpreter's lock: it is over in less time than it takes to get the lock back."""
    return _compiled(function, nogil=False)


def _compiled(function: Function, nogil: bool) -> Function:
    signature = tuple(_numba_type(each.annotation) for each in inspect.signature(function).parameters.values())
    dispatcher = numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function)
    _load_lightly(dispatcher)
    with event.install_listener("numba:compile", _Announcer()):  # type: ignore[no-untyped-call, unused-ignore]
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return cast(Function, dispatcher)


def part(function: Function) -> Function:
    """A function that only kernels call."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def _load_lightly(dispatcher: Any) -> None:
    """Before it reads its cache, numba imports all that compiling could need, which takes half a second.

    Running cached code needs only its runtime. This reaches into numba, so it is done only where it was tested.
    """
    if numba.__version__.startswith(_LIGHT_LOADING_TESTED_ON):
        from numba.core.runtime import rtsys

        rtsys.initialize(dispatcher.targetctx)
        store = dispatcher._cache
        store.load_overload = store._load_overload


def _numba_type(annotation: Any) -> Any:
    if annotation in (int, float):
        return numba.typeof(annotation())
    if get_origin(annotation) is tuple:
        return numba.types.Tuple([_numba_type(each) for each in get_args(annotation)])
    _, dtype, dimensions, *flags = get_args(annotation)
    example = np.empty((0,) * dimensions, dtype)
    example.flags.writeable = READ_ONLY not in flags
    return numba.typeof(example)


@cache
def _announce() -> None:
    logging.getLogger(__name__).warning("compiling for this processor; that takes about half a minute, once")


class _Announcer(event.Listener):  # type: ignore[misc, unused-ignore]
    def on_start(self, event: Any) -> None:
        _announce()

    def on_end(self, event: Any) -> None:
        """Only the start is news."""
