"""Penalized least squares."""

from penreg.models.glm.model import PenalizedModel


class SparseLM(PenalizedModel):
    """Penalized linear regression.

    With weights w that sum to one and standardized columns, it minimizes
    ``Σ wᵢ·(yᵢ − ηᵢ)²/2`` plus the penalty. Use `from_formula` for a data frame.

    Parameters
    ----------
    endog : array, series or data frame
        The response, or a column for each of several.
    exog : array, data frame or SciPy sparse matrix
        The predictors. A column of ones is taken as the intercept. An array of floats is not
        copied, and may be memory-mapped. A Dask array or frame is fitted partition by partition.
    penalty : str, penalty object or None, default "lasso"
        A penalty, or its name in snake case.
    penalty_factor : array or mapping, optional
        What multiplies `lam` for each column; a mapping goes by term or column name. 0 leaves a
        column unpenalized, and infinity leaves it out.
    bounds : (lower, upper), optional
        Each is None, a number, an array or a mapping by name. Zero must lie between them.
    grouped : bool, optional
        With several responses or classes, whether a column is selected for all of them or none.
        By default it is for responses, and not for classes.
    weights, offset : array or column name, optional
        Each row's weight, and a known part of its linear predictor.
    freq_weights, var_weights : array or column name, optional
        In place of `weights`, with a meaning: counts of repeated rows, or precisions. It sets the
        n of the standard errors and the criteria, and what cross-validation divides.
    weight_type : {"frequency", "precision"}, optional
        Which of those `weights` are. By default whole numbers are counts, with a warning where
        that matters, and others are precisions.
    standardize : bool, default True
        Penalize on the unit-variance scale. Coefficients are always in the units of the data.
    intercept : bool, default True
        Fit an intercept, which is never penalized.
    convention : {"glmnet", "ncvreg", "plain"}, optional
        Whose numbers to give. The default is glmnet's for the lasso, ridge and the elastic net,
        ncvreg's for MCP and SCAD, and the plain objective for the rest.
    missing : {"drop", "raise"}, default "drop"
        What a row with a missing value gets.
    screen : {"sis", "isis"} or Screening, optional
        Offer the penalty only the columns that pass sure independence screening, or its iterated
        form. Every fold and resample screens anew.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.stackloss.load_pandas().data
    >>> SparseLM.from_formula("STACKLOSS ~ .", data, penalty="mcp").fit(lam="bic").selected
    ['AIRFLOW', 'WATERTEMP']
    """

    _fixed_options = ("family", "ties", "strata")
