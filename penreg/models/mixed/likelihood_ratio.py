"""The likelihood-ratio test of a mixed model against a special case of it."""

from typing import Any, NamedTuple

import numpy as np

from penreg.design.grouping_factors import is_nested


class LRTest(NamedTuple):
    """A likelihood-ratio test, in the order of statsmodels' ``compare_lr_test``."""

    statistic: float
    pvalue: float
    df: int


def likelihood_ratio_test(larger: Any, smaller: Any) -> LRTest:
    """Test the results of a mixed model against those of a smaller model, mixed or not."""
    from scipy.special import chdtrc

    mixed = hasattr(smaller, "_factors")
    if not (hasattr(smaller, "_context") and (mixed or hasattr(smaller, "_intercept_df"))):
        raise TypeError("compare_lr_test takes the results of fit(), for a smaller model.")
    _require_comparable(larger, smaller, mixed)
    count, loss = smaller.df_model, smaller._context.regression.loss
    if not mixed:
        count += smaller._intercept_df + loss.nuisance_df + loss.estimates_scale
    df, statistic = round(larger.df_model - count), 2 * (larger.llf - smaller.llf)
    if df <= 0 or statistic < -1e-3 or not _is_special_case(larger, smaller, mixed):
        raise ValueError(
            "The other model is no special case of this one. Call this on the larger model: "
            "larger.compare_lr_test(smaller). If neither holds the other, compare their aic."
        )
    return LRTest(statistic := max(statistic, 0.0), float(chdtrc(df, statistic)), df)


def _require_comparable(larger: Any, smaller: Any, mixed: bool) -> None:
    if larger.lam or getattr(smaller, "lam", 1):
        raise ValueError("A likelihood-ratio test needs two unpenalized fits. Use fit(lam=0).")
    own, theirs = larger._context.regression.loss, smaller._context.regression.loss
    if not all(
        np.array_equal(getattr(own, k), getattr(theirs, k)) for k in ("y", "prior", "trials")
    ):
        raise ValueError(
            "The fits have different rows, responses or weights. Write the response alike, and "
            "drop the rows that either model lacks a value in."
        )
    if own.link != theirs.link:
        raise ValueError("The fits have different links, so neither is a special case.")
    if mixed and larger._estimator.points != smaller._estimator.points:
        raise ValueError("The likelihoods are approximated differently. Use one quadrature_points.")
    remls = larger.reml, getattr(smaller, "reml", False)
    if any(remls) and not (all(remls) and {*larger.params.index} == {*smaller.params.index}):
        raise ValueError(
            "REML compares only random effects, beside the same fixed ones. Fit both models with "
            "reml=False."
        )


def _is_special_case(larger: Any, smaller: Any, mixed: bool) -> bool:
    """Say whether the larger model's columns span the other's, and its groups hold the other's."""
    own, theirs = larger._context.regression, smaller._context.regression
    basis, columns = (one.columns.take(np.flatnonzero(one.base.allowed)) for one in (own, theirs))
    columns = np.vstack([columns, theirs.offset - own.offset]).T
    rest = columns - basis.T @ np.linalg.lstsq(basis.T, columns, rcond=None)[0]
    if np.any(np.linalg.norm(rest, axis=0) > 1e-6 * np.linalg.norm(columns, axis=0)):
        return False
    factors = smaller._estimator.factors if mixed else []
    return all(any(is_nested(one, other) for other in larger._estimator.factors) for one in factors)
