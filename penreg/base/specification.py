"""A model's data and options, checked, and the estimator that they define."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from penreg.arrays import Indices, Mask, Matrix, Vector
from penreg.base.context import RegressionContext
from penreg.checks import check_choice, check_count, check_flag
from penreg.design.design import Design, Sides
from penreg.design.from_arrays import SWAPPED, ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.per_column import (
    TooFewValuesError,
    column_bounds,
    column_groups,
    penalty_factors,
)
from penreg.design.rows import in_order_of, is_column_name, read_offset
from penreg.design.suspect_data import warn_of_lost_rows
from penreg.design.table import Table
from penreg.design.weights import counts_rows, guess_warning
from penreg.errors import WarnOnce, warnings_muted
from penreg.estimation.conventions import CONVENTIONS
from penreg.estimation.estimator import Estimator
from penreg.estimation.hierarchy import interactions_of, with_free_parents
from penreg.estimation.screening import Screening
from penreg.estimation.subsample import Subsample
from penreg.inference.pilot import with_pilot
from penreg.losses import Cox, FineGray, Loss, build_loss, read_family
from penreg.penalties import AdaptiveLasso, Penalty, SparseGroupLasso, as_penalty
from penreg.tuning.folds import is_labels
from penreg.tuning.options import FitOptions


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """A model's options, as the user gave them."""

    family: Any = "gaussian"
    penalty: Any = "lasso"
    penalty_factor: Any = None
    bounds: Any = None
    grouped: bool | None = None
    ties: str | None = None
    strata: Any = None
    weights: Any = None
    weight_type: str | None = None
    offset: Any = None
    standardize: bool = True
    convention: str | None = None
    missing: str = "drop"
    screen: Any = None
    cause: int | None = None
    hierarchy: bool = False


class Specification:
    """Everything that a model was given."""

    has_rows = True
    # In an outer fold of `assess`: the rows of the data that it fits, and their counts if those
    # are divided; and the design of all the rows, to whose columns the user's options refer.
    _among: Mask | None = None
    _counts: Matrix | None = None
    _whole: Design | None = None

    def __init__(
        self, source: ArraySource | FormulaSource, given: dict[str, Any], **sides: Any
    ) -> None:
        # Copies, so that what the user later does to an array or a mapping changes no fit.
        options = self._options = Options(**{name: _own(value) for name, value in given.items()})
        self._loss_type, self._family = read_family(options.family)
        self.penalty = as_penalty(options.penalty)
        usual = "plain" if self.penalty is None else self.penalty.default_convention
        convention = usual if options.convention is None else options.convention
        self._convention = CONVENTIONS[check_choice("convention", convention, CONVENTIONS)]
        check_flag("standardize", options.standardize)
        check_flag("hierarchy", options.hierarchy)
        if options.cause is not None:
            check_count("cause", options.cause, 1)
        check_choice("missing", options.missing, ["drop", "raise", "impute"])
        if options.ties is not None:
            check_choice("ties", options.ties, ["breslow", "efron"])
        if options.grouped is not None:
            check_flag("grouped", options.grouped)
        if options.weight_type is not None:
            check_choice("weight_type", options.weight_type, ["frequency", "precision"])

        self.source = source
        self._sides = Sides(
            self._options.weights,
            self._options.offset,
            strata=self._options.strata,
            **copy.deepcopy(sides),
        )
        self.design = source.design(self._sides, self._options.missing)
        self.loss = self._loss_of(self.design)
        if (ordered := in_order_of(self.loss.output_names, options.offset)) is not options.offset:
            self._sides = replace(self._sides, offset=ordered)
            with warnings_muted():
                self.design = source.design(self._sides, options.missing)
        if isinstance(self.loss, FineGray):
            self.loss.warn_of_no_censoring(self.design.response)
        if isinstance(self.loss, Cox):
            self.loss.warn_of_matched_ties()
        if source.one_dimensional and self.loss.quadratic and self.loss.outputs > 1:
            raise ValueError(SWAPPED)
        if self.loss.quadratic and self.loss.outputs > 1:
            self.design.response.warn_of_sum()
        try:
            self._regression(self.design, self.loss)
        except TooFewValuesError:
            # A column of fold labels, named only in `fit`, may yet make an array's length right.
            if not source.named:
                raise

    @property
    def shape(self) -> str:
        """The size of the design, in words."""
        rows = f"{len(self.design.index):,} rows" if self.has_rows else "partitioned rows"
        return f"{rows}, {len(self.design.names):,} columns"

    def subset(self, context: RegressionContext, part: Subsample, labels: list[Any]) -> Self:
        """Return the specification of some of a context's rows, which learns its design anew."""
        own, origin = copy.copy(self), context.design.origin
        rows = origin.rows[context.rows[part.rows]]
        own._whole, own._among = context.design, np.isin(np.arange(len(origin.index)), rows)
        if part.counts is not None:
            own._counts = np.zeros((*part.counts.shape[:-1], len(origin.index)))
            own._counts[..., rows] = part.counts
        # The columns of the outer folds' labels and groups stay out of the dot.
        named = [one if is_column_name(one) else getattr(one, "name", None) for one in labels]
        encoder = context.design.encoder
        used = set(map(str, getattr(encoder, "columns", None) or context.design.names))
        unused = tuple(name for name in named if name is not None and str(name) not in used)
        own._sides = replace(self._sides, reserved=unused)
        own.design = self.source.design(own._sides, self._options.missing, own._among)
        own.loss = own._loss_of(own.design)
        return own

    def sides_of(self, design: Design, places: Indices) -> dict[str, Any]:
        """Return the options that `predict` needs for some of a design's rows."""
        options: dict[str, Any] = {}
        if self._sides.offset is not None:
            frame, index, labelled, rows = design.origin
            table = None if frame is None else Table(frame)
            offset = read_offset(self._sides.offset, table, index, labelled)[1]
            options["offset"] = offset[..., rows[places]].T
        if design.time is not None:
            options["time"] = design.time[places]
        return options

    def _by_column(self, read: Callable[[Design], Any], design: Design) -> Any:
        """Return an option's values for a design's columns, which a fold may have fewer of."""
        whole = self._whole or design
        if (values := read(whole)) is None or whole is design:
            return values
        places = {term: j for j, term in enumerate(whole.terms)}
        places |= {name: j for j, name in enumerate(whole.names)}
        pairs = zip(design.names, design.terms, strict=True)
        return values[..., [places.get(name, places.get(term, 0)) for name, term in pairs]]

    def _loss_of(self, design: Design) -> Loss:
        options = self._options
        prior = np.ones(len(design.index)) if design.weights is None else design.weights
        repeats = counts_rows(design.weights, options.weight_type)
        strata = (
            None if design.strata is None else design.strata_of(None, None, design.index, "nan")
        )
        loss = build_loss(
            self._loss_type,
            design.response,
            prior,
            repeats,
            family=self._family,
            ties=options.ties,
            strata=strata,
            cause=options.cause,
        )
        if isinstance(loss, FineGray):
            loss.require_cause(design.response)
        if self._counts is not None:
            rows = design.origin.rows
            loss = Subsample(np.arange(len(rows)), self._counts[..., rows]).of(loss)
        if (
            degeneracy := loss.degenerate()
            if loss.mass.any()
            else "has no trials: every count is zero"
        ):
            raise ValueError(f"The response {design.response.name!r} {degeneracy}.")
        return loss

    def _regression(self, design: Design, loss: Loss) -> Estimator:
        """Return the estimator on the rows that have weight."""
        options, penalty = self._options, self.penalty and self.penalty.candidates()[0]
        read_factors = partial(penalty_factors, options.penalty_factor)
        factors = self._by_column(read_factors, design)
        bounds = self._by_column(partial(column_bounds, options.bounds), design)
        groups = None
        if penalty is not None and penalty.grouped:
            given = getattr(penalty, "groups", None)
            groups = self._by_column(
                lambda one: column_groups(given, one, read_factors(one)), design
            )
        across = loss.grouped_by_default if options.grouped is None else bool(options.grouped)
        if across and loss.outputs == 1:
            raise ValueError(
                "grouped= is for several classes or responses. To group columns, use GroupLasso."
            )
        if bounds is not None and penalty is not None and (across or groups is not None):
            raise ValueError(
                "bounds cannot go with a grouped penalty. Use the lasso, with grouped=False."
            )
        screening = _read_screening(options.screen)
        if screening is not None and (loss.outputs > 1 or groups is not None):
            raise ValueError("screen= is for one linear predictor and no grouped penalty.")
        hierarchy = None
        if options.hierarchy and penalty is not None and penalty.l1_share > 0:
            _check_hierarchy(penalty, options, self._whole or design)
            hierarchy = interactions_of(design)
            factors = with_free_parents(factors, hierarchy)
        whole = Estimator(
            X=design.matrix,
            names=design.names,
            rows=np.arange(len(design.index)),
            loss=loss,
            offset=_offset_for(loss, design.offset),
            intercept=design.intercept and loss.has_intercept,
            standardize=bool(options.standardize),
            penalty=penalty,
            factors=factors,
            convention=self._convention,
            groups=groups,
            bounds=bounds,
            across_outputs=across and penalty is not None,
            screening=screening,
            hierarchy=hierarchy,
        )
        return whole if loss.mass.all() else whole.subset(np.flatnonzero(loss.mass))

    def context(
        self, model: Any, options: FitOptions, cv: Any = None, cv_groups: Any = None
    ) -> RegressionContext:
        """Return what one fit works from. Fold labels and groups take part in the design."""
        given = {"folds": cv if is_labels(cv) else None, "cv_groups": cv_groups}
        given = {option: labels for option, labels in given.items() if labels is not None}
        changing = {option: one for option, one in given.items() if self._changes_design(one)}
        design, loss = self.design, self.loss
        if changing:
            # The labels can change the dot and the row mask, so the design is built again.
            with warnings_muted():
                sides = replace(self._sides, **changing)
                design = self.source.design(sides, self._options.missing, self._among)
            loss, lost = self._loss_of(design), design.dropped - self.design.dropped
            what = " or ".join("cv" if option == "folds" else option for option in changing)
            warn_of_lost_rows({what: lost}, lost, len(self.design.index))
        for option in given.keys() - changing.keys():
            by_row = pd.Series(pd.Series(given[option]).to_numpy(), self.design.origin.rows)
            design = replace(design, **{option: by_row.loc[design.origin.rows].to_numpy()})
        estimator = self._regression(design, loss)
        # A pilot fit knows nothing of random effects.
        own = (
            estimator.loss if design.groups is not None else with_pilot(estimator, options.lam == 0)
        )
        if own is not estimator.loss:
            estimator = estimator.sharing_columns(loss=own)
            loss = replace(own, y=loss.y, prior=loss.prior, trials=loss.trials)
        warning = self._weights_warning(estimator.loss, len(estimator.rows))
        rows = len(estimator.rows), design.dropped, design.index, estimator.rows
        return RegressionContext(model, options, warning, *rows, design, estimator, loss)

    def _weights_warning(self, loss: Loss, rows: int) -> WarnOnce:
        return guess_warning(self._options.weight_type, loss.sample_size, rows)

    def _changes_design(self, labels: Any) -> bool:
        """Say whether labels are anything but one for each row of the present design."""
        index = self.design.index
        if is_column_name(labels) or np.shape(labels) != index.shape or np.ma.is_masked(labels):
            return True
        if isinstance(labels, pd.Series):
            # It may be one of the data's columns, which the dot must then leave out.
            named = labels.name is not None and not self.design.dropped
            if named or not labels.index.equals(index):
                return True
        return bool(pd.Series(labels).isna().any())


def _own(value: Any) -> Any:
    return value if isinstance(value, Penalty) else copy.deepcopy(value)


def _check_hierarchy(penalty: Penalty, options: Options, design: Design) -> None:
    if not interactions_of(design):
        raise ValueError(
            "hierarchy=True needs a formula with interactions and their main effects, such as "
            "'y ~ .**2' or 'y ~ a*b'."
        )
    for what, given in {
        type(penalty).__name__: isinstance(penalty, AdaptiveLasso | SparseGroupLasso),
        "bounds=": options.bounds is not None,
        "screen=": options.screen is not None,
    }.items():
        if given:
            raise ValueError(
                f"hierarchy=True selects an interaction and its main effects as one group, and so "
                f"cannot go with {what}. Leave one of them out."
            )


def _read_screening(screen: Any) -> Screening | None:
    if screen is None or isinstance(screen, Screening):
        return screen
    return Screening(iterate=check_choice("screen", screen, ["sis", "isis"]) == "isis")


def _offset_for(loss: Loss, offset: Vector) -> Vector:
    """Return the offset in the shape of the loss's linear predictor."""
    if offset.shape == loss.y.shape:
        return offset
    if offset.ndim == 2 or (loss.redundant_outputs and offset.any()):
        raise ValueError(
            f"The offset must have {loss.outputs} column(s): one for each linear predictor."
        )
    return np.tile(offset, (loss.outputs, 1))
