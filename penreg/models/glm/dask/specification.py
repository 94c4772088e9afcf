"""A model's Dask data and options, checked, and what a fit on partitions works from."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from penreg.base.context import RegressionContext
from penreg.base.specification import Specification
from penreg.checks import check_choice, check_count
from penreg.design.coding import require_row_wise
from penreg.design.from_formula import FormulaEncoder
from penreg.design.memory import check_design_size
from penreg.design.suspect_data import warn_of_lost_rows
from penreg.design.table import is_dask
from penreg.errors import warnings_muted
from penreg.losses import Binomial, Cox, Gaussian, Multinomial, Poisson, read_family
from penreg.losses.linked import Linked, LinkedBinomial
from penreg.models.glm.dask.design_sample import sample_source, uses_of
from penreg.models.glm.dask.moments import merge, summarize_pass
from penreg.models.glm.dask.partitions import Partitions
from penreg.models.glm.dask.pooled import PooledEstimator
from penreg.models.glm.dask.reader import Reader
from penreg.models.glm.dask.streamed import StreamedEstimator
from penreg.models.glm.dask.tuning import PartitionedContext
from penreg.tuning.options import FitOptions

_SIDES = ("weights", "offset")
_MOST_FOLDS = 100
_ROW_WISE = (Gaussian, Binomial, Poisson, Multinomial, Linked, LinkedBinomial)


def refuse(what: str) -> None:
    """Refuse what needs all the rows in one place."""
    raise ValueError(
        f"{what} cannot run on Dask partitions. Do without it, or fit rows that are in memory, as "
        "those of data.sample(frac=0.01).compute()."
    )


class PartitionedSpecification(Specification):
    """The design is learned in a pass. `divide` gives the partitions, with any side values."""

    has_rows = False

    def __init__(
        self,
        divide: Callable[[dict[str, Any]], Partitions],
        given: dict[str, Any],
        cv: Any = None,
        cv_groups: Any = None,
    ) -> None:
        self._divide, self._given_options = divide, given
        kind = read_family(given.get("family", "gaussian"))[0]
        if issubclass(kind, Cox):
            refuse("A Cox model, whose risk sets span the partitions,")
        if kind not in _ROW_WISE:
            refuse(
                f"The family {kind.name!r}, whose loss is not known to be a fixed sum over rows,"
            )
        if given.get("hierarchy"):
            refuse("hierarchy=True")
        if np.shape(given.get("offset", 0))[1:] not in ((), (1,)):
            refuse("An offset of several columns")
        for option in ("strata", "screen"):
            if given.get(option) is not None:
                refuse(f"{option}=")
        sides = {option: given.get(option) for option in _SIDES} | {
            "cv": cv,
            "cv_groups": cv_groups,
        }
        self._partitions = divide({option: one for option, one in sides.items() if one is not None})
        if given.get("missing") == "impute":
            refuse("missing='impute'")
        missing = check_choice("missing", given.get("missing", "drop"), ["drop", "raise"])
        self._uses = replace(uses_of(self._partitions, missing), classes=kind is Multinomial)
        source, rows = sample_source(self._partitions, self._uses)
        side = partial(self._partitions.layout.side, frame=rows)
        super().__init__(
            source,
            given | {option: side(option) for option in _SIDES},
            folds=side("cv"),
            cv_groups=side("cv_groups"),
        )
        self._check_model()

    def _check_model(self) -> None:
        encoder = self.design.encoder
        if self.loss.quadratic and self.loss.outputs > 1:
            refuse("A model of several responses")
        for penalty in self.penalty.candidates()[:1] if self.penalty else []:
            flat = not penalty.convex and not penalty.slope(np.array([1e9]), np.ones(1)).any()
            if self.loss.redundant_outputs and flat:
                raise ValueError(
                    f"A multinomial model with {type(penalty).__name__} cannot run on Dask "
                    "partitions: where the penalty is flat, what all the classes share is not "
                    "determined, and the solution would differ from that in memory. Use the "
                    "lasso or the adaptive lasso, or fit rows that are in memory."
                )
        if isinstance(encoder, FormulaEncoder):
            for variable in (
                *encoder.coding.variables.values(),
                *encoder.offsets,
                *encoder.response,
            ):
                require_row_wise(variable)
        width = (len(self.design.names) + 1) * self.loss.outputs
        check_design_size(30 * width, width)

    def context(
        self, model: Any, options: FitOptions, cv: Any = None, cv_groups: Any = None
    ) -> RegressionContext:
        for what, asked in {
            f"solver={options.control.solver!r}": options.control.solver != "auto",
            "lam='mdl'": options.lam == "mdl",
            f"measure={options.measure!r}": options.measure in ("auc", "r2"),
        }.items():
            if asked:
                refuse(what)
        labels = cv if isinstance(cv, str) or is_dask(cv) else None
        if labels is None and cv is not None and not isinstance(cv, Integral):
            refuse("A cv= that is not a number, a column's name or a Dask array of labels")
        if labels is not None and cv_groups is not None:
            refuse("cv_groups= beside fold labels")
        given = self
        if labels is not None or cv_groups is not None:
            with warnings_muted():
                given = PartitionedSpecification(
                    self._divide, self._given_options, labels, cv_groups
                )
        wanted = isinstance(cv, Integral) and options.cross_validates
        count = check_count("cv", cv, 2) if wanted else 0
        if count > _MOST_FOLDS:
            refuse(f"Cross-validation with over {_MOST_FOLDS} folds")
        return given._context(model, options, count)

    def _context(self, model: Any, options: FitOptions, n_folds: int) -> RegressionContext:
        design, seed = (
            self.design.without_rows(),
            int(np.random.default_rng(options.seed).integers(2**62)),
        )
        reader = Reader(self._uses, design, self.loss, n_folds, seed)
        totals = self._partitions.reduce(partial(summarize_pass, reader), merge)
        if len(totals.folds) > _MOST_FOLDS:
            refuse(f"Cross-validation with over {_MOST_FOLDS} folds")
        rows = totals.fitted + totals.dropped + totals.idle
        warn_of_lost_rows(totals.missing, totals.dropped, rows)
        moments = totals.without()
        like = replace(self.loss, overall_mean=float((moments.origin + moments.mean)[-1]))
        reader = replace(reader, loss=like, checksums=totals.checksums)
        on_sample = self._regression(self.design, self.loss)
        estimator = PooledEstimator.like(on_sample)
        if not self.loss.quadratic:
            estimator = StreamedEstimator.like(
                on_sample, partitions=self._partitions, reader=reader
            )
        estimator = estimator.of(moments)
        if degeneracy := estimator.loss.degenerate():
            raise ValueError(f"The response {design.response.name!r} {degeneracy}.")
        design = replace(design, dropped=totals.dropped)
        if isinstance(encoder := design.encoder, FormulaEncoder):
            coding = encoder.coding.with_frequencies(totals.frequencies)
            design = replace(design, encoder=replace(encoder, coding=coding))
        loss = estimator.loss
        warning = self._weights_warning(loss, totals.fitted)
        counts = totals.fitted, totals.dropped, design.index, np.zeros(0, dtype=np.intp)
        return PartitionedContext(
            model,
            options,
            warning,
            *counts,
            design,
            estimator,
            loss,
            self._partitions,
            reader,
            totals,
        )
