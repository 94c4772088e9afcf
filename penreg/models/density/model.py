"""Log-density estimation with the lasso."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np

from penreg.base.fit_options import GRID_OPTIONS, SOLVER_OPTIONS, read_algorithm
from penreg.checks import check_choice, check_count, check_number, reject_unknown
from penreg.design.design import Sides
from penreg.design.factors import tokenize
from penreg.design.formula import parse, split_at
from penreg.design.sample import SAMPLE_OPTIONS, Sample, frame_of
from penreg.design.table import Table
from penreg.design.weights import with_weight_type
from penreg.errors import shown
from penreg.estimation.criteria import CRITERIA
from penreg.estimation.grid import Grid
from penreg.models.density.dictionary import (
    RESPONSE,
    Dictionary,
    FormulaDictionary,
    FunctionDictionary,
)
from penreg.models.density.domain import Domain
from penreg.models.density.estimator import DensityEstimator
from penreg.models.density.results import DensityResults
from penreg.models.density.tuning import DensityTuner
from penreg.parallel import check_jobs
from penreg.progress import Progress
from penreg.solvers.algorithms import GLP
from penreg.tuning.choice import warn_of_doubts
from penreg.tuning.sample_folds import sample_folds

_OPTIONS = ["domain", "n_nodes", *SAMPLE_OPTIONS]
_MOST_NODES = 10_000_000
_FIT_OPTIONS = [
    "lam",
    "cv",
    "cv_groups",
    "ebic_gamma",
    "seed",
    "n_jobs",
    *GRID_OPTIONS,
    *SOLVER_OPTIONS,
]


class LogDensity:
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

    def __init__(self, data: Any, functions: Any, **options: Any) -> None:
        table, options = Table(frame_of(data)), with_weight_type(options)
        reserved = {table.label(name) for name in Sides(options.get("weights")).column_names()}
        domain = self._read(data, [name for name in table.labels if name not in reserved], options)
        self._take(FunctionDictionary(functions, domain.even(self._count)), domain)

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
        model._take(FormulaDictionary(right, domain.even(model._count), eval_env), domain)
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
        self._estimator = DensityEstimator(dictionary, domain, self._count)
        self._means = self._estimator.means(self._points, self._sample.weights)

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
            the source's risk bound holds: 2·√(2·log(2M)/n) for M functions. It shrinks hard.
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
        reject_unknown("fit", unknown, _FIT_OPTIONS)
        control = read_algorithm(solver, tol, max_iter, progress, ["auto", "glp"])
        grid, sample = Grid.checked(lams, n_lams, lam_min_ratio, None), self._sample
        gamma = check_number("ebic_gamma", ebic_gamma, 0, ends="[)")
        if not isinstance(lam, str):
            lam = check_number("lam", lam, 0, ends="[)")
        else:
            check_choice("rule for lam", lam, ["cv", "cv1se", "mdl", *CRITERIA])
        splits = sample_folds(cv, cv_groups, sample, seed) if lam in ("cv", "cv1se") else []
        tuner = DensityTuner(self._estimator, sample, self._points, self._means, control)
        with Progress(grid.count * (1 + len(splits)), progress, "penreg") as bar:
            fits, choice = tuner.fit(lam, grid, gamma, splits, check_jobs(n_jobs), bar.tick)
        warn_of_doubts(fits, choice, control)
        return DensityResults(self, self._estimator, sample, self._means, fits, choice, control)
