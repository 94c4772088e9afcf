"""Log-density estimation with the lasso."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np

from penreg.base.model import SampleModel
from penreg.checks import check_count, reject_unknown
from penreg.design.design import Sides
from penreg.design.factors import tokenize
from penreg.design.formula import parse, split_at
from penreg.design.sample import SAMPLE_OPTIONS, Sample, frame_of
from penreg.design.table import Table
from penreg.design.weights import with_weight_type
from penreg.errors import shown
from penreg.estimation.criteria import CRITERIA
from penreg.models.density.dictionary import (
    RESPONSE,
    Dictionary,
    formula_dictionary,
    function_dictionary,
)
from penreg.models.density.domain import Domain
from penreg.models.density.estimator import DensityEstimator
from penreg.models.density.quadrature import Quadrature
from penreg.models.density.results import DensityPath, DensityResults
from penreg.solvers.algorithms import GLP
from penreg.tuning.options import CV_RULES

_OPTIONS = ["domain", "n_nodes", *SAMPLE_OPTIONS]
_MOST_NODES = 10_000_000


class LogDensity(SampleModel[DensityPath]):
    """A density whose logarithm is a sparse sum of functions hⱼ (Luo 2009, chapter 1).

    It minimizes minus the mean log-density, plus ``lam·Σ aⱼ·|θⱼ|``, where aⱼ is half of the range
    of hⱼ on the domain. Use `from_formula` for a basis of formula terms.

    Parameters
    ----------
    data : array, series or data frame
        A column for each variable.
    functions : list or mapping of functions
        Each takes an array for each variable, and returns an array, or a matrix of several.
    domain : tuple, list or mapping
        ``(low, high)`` for an interval, or a list of all the values; with several variables, a
        mapping of those by name. At most two are intervals. A factor has its levels by default.
    n_nodes : int, optional
        The quadrature's nodes along each interval: by default 2,048, or 96 if there are two.
    weights, freq_weights, var_weights, weight_type
        As in `SparseLM`.
    missing : {"drop", "raise"}, default "drop"
        What a row with a missing value gets.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=5000)
    >>> res = LogDensity(x, {"square": np.square, "wave": np.sin}, domain=(-5, 5)).fit("bic")
    >>> res.params.round(1).to_dict()["square"]
    -0.5
    """

    _sample: Sample
    rules = (*CV_RULES, "mdl", *CRITERIA)
    results_class, path_class = DensityResults, DensityPath

    def __init__(self, data: Any, functions: Any, **options: Any) -> None:
        table, options = Table(frame_of(data)), with_weight_type(options)
        reserved = {table.label(name) for name in Sides(options.get("weights")).column_names()}
        domain = self._read(data, [name for name in table.labels if name not in reserved], options)
        self._take(function_dictionary(functions, domain.even(self._count)), domain)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, *, eval_env: Mapping[str, Any] | None = None, **options: Any
    ) -> Self:
        """Build the model whose functions are a formula's terms.

        Parameters
        ----------
        formula : str
            Such as ``"~ bs(x, df=20)"``. Knots are spread evenly over the domain.
        data, eval_env
            As in `SparseLM.from_formula`.
        **options
            The options of the class.

        Returns
        -------
        LogDensity
        """
        sides = split_at(tokenize(formula), "~") if isinstance(formula, str) else []
        if not sides or any(sides[:-1]) or not sides[-1]:
            raise ValueError("A density's formula has no response: '~ bs(x, df=20)'.")
        right, model = " ".join(sides[-1]), cls.__new__(cls)
        table = Table(frame_of(data).assign(**{RESPONSE: 0.0}))
        options = with_weight_type(options)
        reserved = Sides(options.get("weights")).columns_in(table)
        parsed = parse(f"{RESPONSE} ~ {right}", table, eval_env or {}, reserved)
        names = [label for term in parsed.terms for factor in term for label in factor.columns]
        if parsed.offsets or not names:
            raise ValueError("A density's formula needs at least one term, and takes no offset.")
        domain = model._read(data, list(dict.fromkeys(names)), options)
        model._take(formula_dictionary(right, domain.even(model._count), eval_env), domain)
        return model

    def _read(self, data: Any, names: list[Hashable], options: dict[str, Any]) -> Domain:
        reject_unknown("LogDensity", options, _OPTIONS)
        domain = Domain.read(options.get("domain"), Table(frame_of(data)), names)
        names = list(domain.axes)
        self._sample = sample = Sample.read(data, names, options)
        given = sample.table.frame.iloc[sample.rows][names]
        self._points, inside = domain.located(given)
        if not inside.all():
            row, column = np.argwhere(~inside)[0]
            raise ValueError(
                f"Column {shown(names[column])} has {shown(given.iloc[row, column])} in row "
                f"{shown(given.index[row])}, which is outside its domain. A tuple (low, high) is "
                "an interval, and a list holds all the values."
            )
        count, usual = options.get("n_nodes"), 96 if domain.dimensions > 1 else 2048
        self._count = usual if count is None else check_count("n_nodes", count, 8)
        check_count("The number of nodes in all", self._count**domain.dimensions, 1, _MOST_NODES)
        return domain

    def _take(self, dictionary: Dictionary, domain: Domain) -> None:
        quadrature, sample = Quadrature(dictionary, domain, self._count), self._sample
        self._estimator = DensityEstimator(quadrature, self._points, sample.weights, sample.size)
        # Now, so that a function that fails on the data does so here.
        self._means = self._estimator.means

    def __repr__(self) -> str:
        return f"<LogDensity: {len(self._points):,} rows, {len(self._means):,} functions>"

    def fit(
        self,
        lam: float | str = "cv",
        *,
        cv: Any = 10,
        cv_groups: Any = None,
        ebic_gamma: float = 1.0,
        lams: Any = None,
        n_lams: int = 50,
        lam_min_ratio: float | None = None,
        solver: str | GLP = "auto",
        tol: float = 1e-6,
        max_iter: int = 1000,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> DensityResults:
        """Fit at a given `lam`, or at the one that a rule chooses.

        Parameters
        ----------
        lam : float or {"cv", "cv1se", "mdl", "aic", "bic", "ebic"}, default "cv"
            The strength of the penalty, or the rule that chooses it. "mdl" is the least for which
            Luo's risk bound holds: 2·√(2·log(2M)/n) for M functions. It shrinks hard.
        solver : {"auto", "glp"} or GLP, default "auto"
            penreg's own solver, or greedy likelihood pursuit.
        cv, cv_groups, ebic_gamma, lams, n_lams, lam_min_ratio
            As in `SparseLM.fit`.
        tol, max_iter, seed, n_jobs, progress
            As in `SparseLM.fit`.

        Returns
        -------
        DensityResults
        """
        return self._tune(self._options("fit", locals()), cv, cv_groups)
