"""Penalized generalized linear models."""

from penreg.models.penalized import PenalizedModel


class PenalizedGLM(PenalizedModel):
    """A penalized generalized linear model.

    With weights w that sum to one and standardized columns, it minimizes ``Σ wᵢ·dᵢ/2`` plus the
    penalty, where d is the unit deviance. Use `from_formula` for a data frame.

    Parameters
    ----------
    endog : array, series or data frame
        The response. A binomial one holds two classes (True, 1 or the second level is the event),
        proportions, or two columns of counts: events, then others.
    exog : array or data frame
        The predictors.
    family : {"gaussian", "binomial", "poisson"} or statsmodels family, default "gaussian"
        The distribution of the response, with its canonical link.
    **options
        All those of `SparseLM`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.spector.load_pandas().data
    >>> PenalizedGLM.from_formula("GRADE ~ .", data, family="binomial").fit(lam=0.15).selected
    ['GPA', 'PSI']
    """
