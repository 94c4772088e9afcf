"""Whether the design identifies a mixed model's variances, given some fixed effects.

They are identified if their restricted (REML) information is not singular. Its rank is the same at
any variances, so it is taken where the random effects' relative covariance is the identity.
"""

import numpy as np

from penreg.arrays import Indices, Matrix
from penreg.models.mixed.grouping import Grouping, Parts

# Rank tolerance: the least relative information in a combination of the variances.
_NO_INFORMATION = 1e-10


def unidentified(grouping: Grouping, blocks: Indices, columns: Parts) -> str | None:
    """Explain why the variances cannot be estimated beside these columns, if that is so."""
    if not len(blocks):
        return None
    plain, restricted = _informations(grouping, blocks, columns)
    sizes = np.sqrt(np.maximum(plain.diagonal(), np.finfo(float).tiny))

    def singular(information: Matrix, first: int) -> bool:
        scaled = (information / np.outer(sizes, sizes))[first:, first:]
        return bool(np.linalg.eigvalsh(scaled)[0] < _NO_INFORMATION)

    if not singular(restricted, 0):
        return None
    if singular(plain, 1):
        cause = (
            "the random effects cannot be told from each other, as with a random slope of a "
            "column that does not vary within the groups. Leave that effect out, or make the "
            "effects independent with ||"
        )
    elif singular(plain, 0):
        cause = (
            "the groups have too few rows, so the random effects cannot be told from the errors. "
            "Use fewer random effects, or make them independent with ||"
        )
    else:
        cause = (
            "the random effects are confounded with the fixed effects, as when each treatment has "
            "one group, or the groups are also a fixed factor. Leave out the random term or those "
            "fixed effects; a test of them needs more groups"
        )
    return f"The design does not identify the variances: {cause}."


def _informations(grouping: Grouping, blocks: Indices, columns: Parts) -> tuple[Matrix, Matrix]:
    """Return the full and the restricted information of the scale, and of each entry of Ψ."""
    r, count = len(blocks), len(grouping.sizes)
    whitening = grouping.whitening(np.eye(r))
    transposed, white = whitening.loadings.swapaxes(1, 2), whitening.inverse_root @ columns.between
    rows = np.hstack([columns.within, white.reshape(count * r, len(columns.within)).T])
    basis, sizes, _ = np.linalg.svd(
        (rows / np.linalg.norm(rows, axis=1, keepdims=True)).T, full_matrices=False
    )
    basis = basis[-count * r :, sizes > 1e-10]
    p = basis.shape[1]
    loads = transposed @ basis.reshape(count, r, p)
    precisions = (transposed @ whitening.loadings).reshape(count, r * r)
    absorbed = (loads @ loads.swapaxes(1, 2)).reshape(count, r * r)
    flat = loads.reshape(count, r * p)
    changes = (flat.T @ flat).reshape(r, p, r, p).swapaxes(1, 2).reshape(r * r, p * p)
    first, second = (np.eye(r)[one] for one in np.nonzero(np.tril(blocks[:, None] == blocks)))
    entries = first[:, :, None] * second[:, None, :]
    entries = (entries + entries.swapaxes(1, 2)).reshape(-1, r * r)

    def traces(others: Matrix) -> Matrix:
        products = (precisions.T @ others).reshape(r, r, r, r).transpose(0, 2, 1, 3)
        return products.reshape(r * r, r * r)

    def bordered(corner: float, edges: Matrix, inner: Matrix) -> Matrix:
        edge = entries @ edges.sum(axis=0)
        return np.block([[corner, edge], [edge[:, None], entries @ inner @ entries.T]])

    plain = bordered(grouping.observations, precisions, traces(precisions))
    return plain, plain - bordered(p, absorbed, 2 * traces(absorbed) - changes @ changes.T)
