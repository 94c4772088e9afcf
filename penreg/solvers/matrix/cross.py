"""The inner products of the rows of large matrices, by a kernel where that is faster than BLAS."""

from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_features

from penreg.arrays import Matrix
from penreg.kernels.cross import BLOCK, add_cross, mirror
from penreg.kernels.jit import compiles_optional
from penreg.parallel import blas_threads, on_threads

# In multiplications: what is worth the kernel, and a thread; and a call's, so that Ctrl-C works.
_WORTH_KERNEL, _WORTH_THREAD, _MOST_A_CALL = 1e7, 2e7, 4e9
_LEAST_LENGTH, _CHUNK = 400, 1024


@cache
def _has_wide_vectors() -> bool:
    try:
        return bool(get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM does not know this processor.
        return False


def cross_products(A: Any, B: Any = None) -> Matrix:
    """Return ``A @ B.T``, or ``A @ A.T``. The result does not depend on the number of threads."""
    lower, B = B is None, A if B is None else B
    n, work = A.shape[-1], A.size * len(B) / (1 + (B is A))
    fits = A.ndim == 2 and A.flags.c_contiguous and B.flags.c_contiguous and A.dtype == B.dtype
    large = work >= _WORTH_KERNEL and n >= _LEAST_LENGTH and len(A) >= BLOCK
    if not (fits and large and _has_wide_vectors() and compiles_optional(B.size)):
        return A @ B.T
    # Read-only views, so that the kernel is compiled once for any data.
    A, B, out = A.view(), B.view(), np.zeros((len(A) + BLOCK, len(B) + BLOCK))
    A.flags.writeable = B.flags.writeable = False
    shares = np.linspace(0, 1, 1 + max(min(blas_threads(), int(work / _WORTH_THREAD)), 1))
    cuts = np.ceil(shares ** (0.5 if lower else 1) * len(A) / BLOCK).astype(int) * BLOCK
    length = _CHUNK * int(1 + _MOST_A_CALL * n / work / _CHUNK)
    for first in range(0, n, length):
        parts = [(first, min(first + length, n), *rows) for rows in pairwise(cuts.tolist())]
        on_threads(lambda part: add_cross(A, B, *part, lower, out), parts, len(parts))
    if lower:
        mirror(out)
    return out[: len(A), : len(B)]
