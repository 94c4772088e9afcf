"""The usual links' exponentials in vector instructions. NumPy's are scalar without AVX-512."""

import math
from collections.abc import Callable

import numpy as np

from penreg.arrays import Matrix, Vector
from penreg.kernels import elementary
from penreg.kernels.jit import deferred, in_numpy


def _numpy_exps(x: Vector, out: Vector) -> None:
    out[:] = np.where(x > 708, math.inf, np.where(x < -708, 0.0, np.exp(x)))


@deferred
@in_numpy(_numpy_exps)
def _exps(x: Vector, out: Vector) -> None:
    for i in range(len(x)):
        value = elementary.exp(x[i])
        out[i] = math.inf if x[i] > 708 else 0.0 if x[i] < -708 else value


@deferred
@in_numpy(lambda x, out: np.logaddexp(0, x, out=out))
def _softpluses(x: Vector, out: Vector) -> None:
    for i in range(len(x)):
        out[i] = (x[i] if x[i] > 0 else 0.0) + elementary.log1p(elementary.exp(-abs(x[i])))


def _apply(loop: Callable[[Vector, Vector], None], x: Matrix) -> Matrix:
    out = np.empty(x.shape)
    loop(np.require(x, np.float64, ["C", "W"]).reshape(-1), out.reshape(-1))
    return out


def exp(x: Matrix) -> Matrix:
    """Return exp(x), which is taken as 0 or infinity beyond ±708."""
    return _apply(_exps, x)


def softplus(x: Matrix) -> Matrix:
    """Return log(1 + exp(x))."""
    return _apply(_softpluses, x)
