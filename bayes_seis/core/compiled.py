"""numba's options, in one place."""

from collections.abc import Callable
from typing import Any

import numba

# Fused multiply-adds only: blanket `fastmath` would assume away the NaN and infinity that kernels rely on.
_OPTIONS: dict[str, Any] = {"nogil": True, "cache": True, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS["no_cfunc_wrapper"] = True  # no kernel is passed as a function pointer, and each wrapper costs compiling
_REORDERING: dict[str, Any] = _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}}
_INLINING: dict[str, Any] = _OPTIONS | {"forceinline": True, "cache": False, "no_cpython_wrapper": True}

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

compiled: Decorator = numba.njit(**_OPTIONS)

# For the helpers of a loop that must vectorise. Only compiled code may call them: their callers' cache holds them, and
# they have no entry from Python, which saves a fifth of the time that compiling takes.
inlined: Decorator = numba.njit(**_INLINING)

# For sums, which vectorise only if their terms may be reordered.
summing: Decorator = numba.njit(**_REORDERING)
