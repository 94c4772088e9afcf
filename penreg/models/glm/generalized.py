"""Penalized generalized linear models."""

from penreg.models.glm.model import PenalizedModel


class PenalizedGLM(PenalizedModel):
    """A penalized generalized linear model.

    With weights w that sum to one and standardized columns, it minimizes ``Σ wᵢ·dᵢ/2`` plus the
    penalty, where d is the unit deviance. Use `from_formula` for a data frame.

    Parameters
    ----------
    endog : array, series or data frame
        The response. A binomial one holds two classes (True, 1 or the second level is the event),
        proportions, or two columns of counts: events, then others. A multinomial one holds labels,
        or a column of counts for each class. A Cox model's has the columns (time, event) or
        (start, stop, event); in a formula, ``Surv(time, event)``.
    exog : array, data frame or SciPy sparse matrix
        The predictors.
    family : str or statsmodels family, default "gaussian"
        "gaussian", "binomial", "poisson", "gamma", "inverse_gaussian", "multinomial" or "cox", each
        with its canonical link; or any statsmodels family with its link.
    ties : {"breslow", "efron"}, optional
        How a Cox model treats tied event times. The default is Breslow's rule.
    strata : array or column name, optional
        Labels for the rows that share a baseline hazard, in a Cox model.
    **options
        All those of `SparseLM`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.spector.load_pandas().data
    >>> PenalizedGLM.from_formula("GRADE ~ .", data, family="binomial").fit(lam=0.15).selected
    ['GPA', 'PSI']
    """
