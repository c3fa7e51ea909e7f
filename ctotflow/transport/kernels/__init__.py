"""Numba kernels for exact transport under the squared Euclidean cost.

Numba keys its disk cache on a kernel's own file. After editing a file that other kernels call,
run ``make clean``.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[Function], Function]:
    return cast(Callable[[Function], Function], numba.njit(error_model="numpy", **options))


# Callable from Python, without the GIL. Floating point is strict throughout.
kernel = _compiler(cache=True, nogil=True)
# For steps that allocate nothing, where counting references to arrays would dominate.
inner = _compiler(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = _compiler(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
