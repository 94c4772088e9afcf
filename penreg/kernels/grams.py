"""The cross-products of a few long rows under several sets of weights, where BLAS is slow."""

import numpy as np

from penreg.arrays import Matrix
from penreg.kernels.jit import deferred, in_numpy, uintp

# This many numbers of each row stay in the L1 cache.
_CHUNK = 256


@deferred
@in_numpy(lambda rows, weights: (rows * weights[:, None]) @ rows.T)
def weighted_grams(rows: Matrix, weights: Matrix) -> Matrix:
    """Return ``(rows * w) @ rows.T`` for each row w of `weights`."""
    (width, n), last = rows.shape, len(rows) - 1
    grams = np.zeros((len(weights), width + 1, width + 3))
    for start in range(0, n, _CHUNK):
        first, stop = uintp(start), uintp(min(start + _CHUNK, n))
        for k in range(len(weights)):
            for a in range(0, width, 2):
                w, u, v = weights[k], rows[a], rows[min(a + 1, last)]
                for b in range(0, min(a + 2, width), 4):
                    c, d = rows[b], rows[min(b + 1, last)]
                    e, f = rows[min(b + 2, last)], rows[min(b + 3, last)]
                    uc = ud = ue = uf = vc = vd = ve = vf = 0.0
                    for i in range(first, stop):
                        s, t = w[i] * u[i], w[i] * v[i]
                        uc, ud, ue, uf = uc + s * c[i], ud + s * d[i], ue + s * e[i], uf + s * f[i]
                        vc, vd, ve, vf = vc + t * c[i], vd + t * d[i], ve + t * e[i], vf + t * f[i]
                    for j, (upper, lower) in enumerate(((uc, vc), (ud, vd), (ue, ve), (uf, vf))):
                        grams[k, a, b + j] += upper
                        grams[k, a + 1, b + j] += lower
    out = np.empty((len(weights), width, width))
    for k in range(len(weights)):
        for a in range(width):
            for b in range(a + 1):
                out[k, a, b] = out[k, b, a] = grams[k, a, b]
    return out
