"""Linear hypotheses as statsmodels takes them, and their Wald tests."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Matrix, Vector
from penreg.errors import listing
from penreg.inference.method import JointReference, standardized

# With this many, F is χ² over its df.
_LARGE_DF = 1e10


class Hypothesis(NamedTuple):
    """``loadings @ coefficients[places] = values``."""

    places: Indices
    loadings: Matrix
    values: Vector


def names_of(labels: pd.Index) -> list[str]:
    """Return each coefficient's name as text. With several outputs it is ``output:column``."""
    if isinstance(labels, pd.MultiIndex):
        return [":".join(map(str, parts)) for parts in labels]
    return list(map(str, labels))


def _spelled_out(text: str, names: list[str]) -> tuple[str, Indices, list[str]]:
    """Return the text without backticks, the places of the names in it, and their new spellings.

    patsy builds one pattern from all the names that it is given, and reads a number as a name.
    """
    places = [k for k, name in enumerate(names) if name in text]
    variables = []
    for k in places:
        is_number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", names[k], re.IGNORECASE)
        variables.append(f"`{names[k]}`" if is_number else names[k])
        text = text.replace(f"`{names[k]}`", variables[-1])
    return text, np.array(places, dtype=np.intp), variables


def read_hypothesis(given: Any, labels: pd.Index) -> Hypothesis:
    """Read text such as ``"a = b, c = 1"``, a matrix, or a pair of a matrix and its values."""
    from patsy import DesignInfo, PatsyError

    names, places = names_of(labels), np.arange(len(labels))
    if isinstance(given, list | tuple) and given and all(isinstance(one, str) for one in given):
        given = ", ".join(given)
    variables = names
    if isinstance(given, str):
        given, places, variables = _spelled_out(given, names)
    try:
        found = DesignInfo(variables).linear_constraint(given)
    except (PatsyError, ValueError, TypeError) as error:
        raise ValueError(
            f"The hypothesis cannot be read: {str(error).splitlines()[0]}. Write it as "
            f"'a = b, c = 0' with the names of params ({listing(names)}), in backticks if they "
            f"are numbers. Or give a matrix with {len(names):,} columns."
        ) from None
    used = np.flatnonzero(found.coefs.any(axis=0))
    return Hypothesis(places[used], found.coefs[:, used], found.constants[:, 0])


def t_test(hypothesis: Hypothesis, estimates: Vector, reference: JointReference) -> Any:
    """Test each row of a hypothesis by itself."""
    from statsmodels.stats.contrast import ContrastResults

    _, loadings, values = hypothesis
    effect, covariance, df = loadings @ estimates, reference.covariance, reference.dfs
    sd = np.sqrt(np.maximum(((loadings @ covariance) * loadings).sum(axis=1), 0))
    statistic = standardized(effect - values, sd)
    if np.isfinite(df).all():
        df_denom = df if np.ptp(df) else float(df[0])
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df_denom)
    return ContrastResults(effect=effect, statistic=statistic, sd=sd, distribution="norm")


def wald_test(hypothesis: Hypothesis, estimates: Vector, reference: JointReference) -> Any:
    """Test all the rows of a hypothesis together: by F if its df is finite, and otherwise by χ²."""
    from statsmodels.stats.contrast import ContrastResults

    _, loadings, values = hypothesis
    variance, df = loadings @ reference.covariance @ loadings.T, reference.df
    sd = np.sqrt(np.where(variance.diagonal() > 0, variance.diagonal(), 1.0))
    sizes, directions = np.linalg.eigh(variance / np.outer(sd, sd))
    if sizes[0] < 1e-12 or not df > 0:
        raise ValueError(
            f"The {len(values)} constraints have a singular covariance: one follows from the "
            "others, or they outnumber the clusters or rows. Test fewer."
        )
    chi2 = float(((((loadings @ estimates - values) / sd) @ directions) ** 2 / sizes).sum())
    if np.isfinite(df):
        return ContrastResults(
            F=reference.scale * chi2 / len(values), df_denom=df, df_num=len(values)
        )
    return ContrastResults(
        chi2=chi2,
        statistic=chi2,
        df_denom=len(values),
        distribution="chi2",
        distargs=(len(values),),
    )


def f_test(
    hypothesis: Hypothesis, estimates: Vector, reference: JointReference, df_resid: float
) -> Any:
    """Return `wald_test` as an F test, with `df_resid` if the method has no df of its own."""
    if not np.isfinite(reference.df):
        reference = reference._replace(df=min(max(df_resid, 1), _LARGE_DF))
    return wald_test(hypothesis, estimates, reference)


def independent(covariance: Matrix) -> Indices:
    """Return the estimates that are no combination of earlier ones."""
    rest, kept = np.nan_to_num(covariance), []
    for k, own in enumerate(rest.diagonal().copy()):
        if rest[k, k] > 1e-10 * own:
            kept.append(k)
            rest -= np.outer(rest[k], rest[k] / rest[k, k])
    return np.array(kept, dtype=np.intp)


def table_of_tests(tests: list[tuple[str, Any]], by_f: bool) -> Any:
    """Collect named Wald tests as statsmodels does. One that is None gets NaN."""
    from statsmodels.stats.contrast import WaldTestResults

    def row(test: Any) -> list[float]:
        if test is None:
            return [np.nan] * (3 + by_f)
        dfs = [int(test.df_num), test.df_denom] if by_f else [int(test.df_denom)]
        return [float(test.statistic), float(test.pvalue), *dfs]

    columns = ["statistic", "pvalue", "df_constraint", "df_denom"][: 3 + by_f]
    table = pd.DataFrame([row(test) for _, test in tests], [name for name, _ in tests], columns)
    return WaldTestResults(None, "F" if by_f else "chi2", None, table=table)
