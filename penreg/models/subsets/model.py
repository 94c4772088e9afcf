"""What the models that search among subsets of the columns share."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from penreg.arrays import Vector
from penreg.base.context import RegressionContext
from penreg.base.regression_model import RegressionModel
from penreg.checks import check_choice, check_each
from penreg.design.design import Design
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.per_column import per_column
from penreg.tuning.options import FitOptions


class SubsetModel(RegressionModel):
    """A regression without a penalty, some of whose columns may be forced into every subset."""

    _fixed_options = (
        *("penalty", "penalty_factor", "bounds", "grouped", "ties", "strata"),
        *("standardize", "convention", "screen"),
    )

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        force = options.pop("force", None)
        one = isinstance(force, str) or not isinstance(force, Iterable)
        self._forced = dict.fromkeys([] if force is None else [force] if one else force, 0)
        super()._specify(source, options | {"penalty": None})
        self._require_one_predictor(type(self).__name__)
        self._factors(self._spec.design)

    def _factors(self, design: Design) -> Vector:
        return per_column("force", self._forced, design, 1.0)

    def _context(self, options: FitOptions, cv: Any, cv_groups: Any) -> RegressionContext:
        """Return what a fit works from. The forced columns are its estimator's free ones."""
        context = self._spec.context(self, options, cv, cv_groups)
        context.warn_of_weights()
        estimator = replace(context.regression, factors=self._factors(context.design))
        return replace(context, regression=estimator)


def read_values(option: str, given: Any, usual: Iterable[float]) -> list[float]:
    """Return the values to try, the largest first: those given, or for a rule the `usual` ones."""
    if isinstance(given, str):
        check_choice(f"rule for {option}", given, ["cv", "cv1se"])
        given = list(usual)
    values = sorted(set(check_each(option, given, 0).tolist()), reverse=True)
    if not values:
        raise ValueError(f"{option} is empty. Give a number, several to choose among, or 'cv'.")
    return values


def is_one_se(*rules: Any) -> bool:
    """Say whether any option asks for the one-standard-error rule."""
    return any(isinstance(rule, str) and rule == "cv1se" for rule in rules)
