"""Stepwise selection for generalized linear models."""

from collections import defaultdict
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from penreg.arrays import Matrix
from penreg.checks import check_flag
from penreg.design.design import Design
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.estimation.estimator import Estimator
from penreg.models.subsets.model import SubsetModel, is_one_se, read_values
from penreg.models.subsets.stepwise import Stepwise, TermColumns
from penreg.models.subsets.stepwise_results import StepwiseResults
from penreg.models.subsets.tuning import validate_grid
from penreg.progress import Progress
from penreg.tuning.measures import measure_named

_USUAL_ETA1, _USUAL_ETA2 = (0, 0.25, 0.5, 1), (1, 2, 3, 3.5, 4, 4.5, 5)


class StepwiseGLM(SubsetModel):
    """Forward selection stopped by EBIC, and then backward elimination by BIC.

    Each step takes the term whose maximum likelihood fit has the best criterion. A factor, or any
    other term of several columns, enters and leaves whole. Use `from_formula` for a data frame.

    Parameters
    ----------
    endog, exog
        As in `PenalizedGLM`.
    family : str or statsmodels family, default "gaussian"
        Any family of `PenalizedGLM` but the Cox and multinomial ones.
    force : name or list of names, optional
        The terms or columns that are in every model.
    marginality : bool, default True
        Let an interaction in only after the terms that it contains, and out before them, as R does.
    weights, freq_weights, var_weights, weight_type, offset, intercept, missing
        As in `SparseLM`.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> data = sm.datasets.stackloss.load_pandas().data
    >>> StepwiseGLM.from_formula("STACKLOSS ~ .", data).fit(eta1=0.5, eta2=1).selected
    ['AIRFLOW', 'WATERTEMP']
    """

    _own_options = ("force", "marginality")

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        self._marginality = check_flag("marginality", options.pop("marginality", True))
        super()._specify(source, options)
        if self._marginality:
            design = self._spec.design
            terms, forced = _terms_of(design, True), self._factors(design) == 0
            for term, parts in terms.needs.items():
                if forced[terms.columns[term]].any():
                    self._forced |= {design.terms[terms.columns[k][0]]: 0 for k in parts}

    def fit(
        self,
        eta1: Any = "cv",
        eta2: Any = "cv",
        *,
        cv: Any = 10,
        cv_groups: Any = None,
        measure: str = "deviance",
        max_selected: int | None = None,
        seed: Any = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> StepwiseResults:
        """Select terms, and fit them by maximum likelihood.

        Parameters
        ----------
        eta1 : float, sequence or {"cv", "cv1se"}, default "cv"
            Going forward, a coefficient costs ``log n + 2·eta1·log p``. Cross-validation chooses
            among several values, by default 0, 0.25, 0.5 and 1.
        eta2 : float, sequence or {"cv", "cv1se"}, default "cv"
            Going back, it costs ``eta2·log n``, so 0 drops nothing. The default values are 1, 2,
            3, 3.5, 4, 4.5 and 5.
        max_selected : int, optional
            The most columns beside the forced ones. With over 3n/4 columns, the default is n/log n.
        cv, cv_groups, measure, seed, n_jobs, progress
            As in `SparseLM.fit`. Each fold runs the whole search.

        Returns
        -------
        StepwiseResults
        """
        options = self._options("fit", locals())
        pairs = pd.MultiIndex.from_product(
            [read_values("eta1", eta1, _USUAL_ETA1), read_values("eta2", eta2, _USUAL_ETA2)],
            names=["eta1", "eta2"],
        )
        context = self._context(options, cv, cv_groups)
        scoring = measure_named(measure, context.regression.loss)
        terms = _terms_of(context.design, self._marginality)
        begin = partial(Stepwise, terms=terms, max_selected=max_selected)
        etas, validation = pairs.to_list()[0], None
        folds = context.folds(cv) if len(pairs) > 1 else []
        if folds:

            def fit_all(training: Estimator) -> Matrix:
                search = begin(training, tick=bar.tick)
                table = np.array([search.coefficients(search.walk(*pair)) for pair in pairs])
                bar.tick(1)
                return table

            with Progress(len(folds), progress, "penreg") as bar:
                validation = validate_grid(context, fit_all, pairs, folds, scoring)
            etas = validation.within_1se if is_one_se(eta1, eta2) else validation.best
        return StepwiseResults(context, begin, etas, validation)._with_folds(folds)._warned()


def _terms_of(design: Design, marginality: bool) -> TermColumns:
    columns = defaultdict(list)
    for j, term in enumerate(design.terms):
        columns[term].append(j)
    factors = [design.interactions.get(term, frozenset([term])) for term in columns]
    numbers, needs = {own: k for k, own in enumerate(factors)}, {}
    for k, own in enumerate(factors):
        if marginality and len(own) > 1:
            parts = (
                frozenset(one) for size in range(1, len(own)) for one in combinations(own, size)
            )
            needs[k] = frozenset(numbers[part] for part in parts if part in numbers)
    return TermColumns([np.array(own, dtype=np.intp) for own in columns.values()], needs)
