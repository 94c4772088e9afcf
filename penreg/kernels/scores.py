"""The rows' scores in compiled Newton steps, for the families that are no plain GLM."""

from penreg.arrays import Indices, Matrix, Vector
from penreg.kernels.elementary import exp
from penreg.kernels.jit import inner
from penreg.kernels.negative_binomial import improve_theta
from penreg.kernels.thresholds import fill_tails, improve_cuts

LOGISTIC, POISSON, MULTINOMIAL, COX, NEGATIVE_BINOMIAL, ORDINAL, HUBER, QUANTILE = range(8)
# The response, as numbers and as classes; the family's parameters; and a table that it needs.
Family = tuple[Vector, Indices, Vector, Matrix]
# One more Newton step in a nuisance parameter would be about the square of this.
_TOL = 1e-4


@inner
def minus_scores(kind: int, family: Family, weights: Vector, eta: Vector, out: Vector) -> None:
    """Turn `out` from exp(η) into the loss's derivative in η, and estimate any parameters."""
    y, codes, parameters, table = family
    if kind == NEGATIVE_BINOMIAL:
        improve_theta(y, weights, out, table, parameters, _TOL)
    if kind == ORDINAL:
        improve_cuts(codes, weights, eta, parameters, table, _TOL)
        fill_tails(codes, eta, parameters, table)
    first, second = parameters[0], parameters[1]
    if kind == NEGATIVE_BINOMIAL:
        for i in range(len(y)):
            out[i] = (out[i] - y[i]) * first / (first + out[i])
    elif kind == ORDINAL:
        for i in range(len(y)):
            out[i] = table[1, i] - table[0, i]
    elif kind == HUBER:
        for i in range(len(y)):
            out[i] = min(max(eta[i] - y[i], -first), first)
    else:
        for i in range(len(y)):
            out[i] = 1 / (1 + exp(min((y[i] - eta[i]) / first, 40.0))) - second
