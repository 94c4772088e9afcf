"""What every regression model shares: its construction, and the names of its data."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from penreg.base.specification import Options, Specification
from penreg.checks import check_choice, check_flag, check_number, reject_unknown
from penreg.design.design import INTERCEPT
from penreg.design.from_arrays import ArraySource
from penreg.design.from_formula import FormulaSource
from penreg.design.sparse import is_sparse
from penreg.design.table import is_dask
from penreg.design.weights import NAMED_WEIGHTS, with_weight_type
from penreg.errors import NotAvailableError
from penreg.models.glm.dask.partitions import array_partitions, formula_partitions
from penreg.penalties import Penalty


class Model:
    """Data and options. Subclasses say which of the usual options they lack, and which they add."""

    _fixed_options: ClassVar[tuple[str, ...]] = ()
    _own_options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, endog: Any, exog: Any, *, intercept: bool = True, **options: Any) -> None:
        options = self._checked(options, "intercept")
        intercept = check_flag("intercept", intercept)
        if is_dask(exog) or is_dask(endog):
            self._specify_partitions(partial(array_partitions, endog, exog, intercept), options)
        else:
            self._specify(ArraySource(endog, exog, intercept), options)

    def _specify_partitions(self, divide: Callable[..., Any], options: dict[str, Any]) -> None:
        raise ValueError(
            f"{type(self).__name__} cannot run on Dask partitions, as SparseLM and PenalizedGLM "
            "can. Call .compute() on the data, or on a sample of it."
        )

    def _specify(self, source: ArraySource | FormulaSource, options: dict[str, Any]) -> None:
        self._spec = Specification(source, options)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, *, eval_env: Mapping[str, Any] | None = None, **options: Any
    ) -> Self:
        """Build the model from a formula and a data frame.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ . - id + a:b"``. Terms mean what they do in R and in statsmodels.
        data : pandas or polars data frame, or mapping of columns
            It is never changed. `SparseLM` and `PenalizedGLM` also take a Dask DataFrame.
        eval_env : mapping, optional
            Your own functions and constants that the formula uses, by name.
        **options
            The options of the class, except `intercept`.

        Returns
        -------
        The model, ready to `fit`.
        """
        options = cls._checked(options, "eval_env")
        model = cls.__new__(cls)
        if is_dask(data):
            model._specify_partitions(partial(formula_partitions, formula, data, eval_env), options)
        else:
            model._specify(FormulaSource(formula, data, eval_env), options)
        return model

    @classmethod
    def _checked(cls, options: dict[str, Any], own: str) -> dict[str, Any]:
        known = [field.name for field in fields(Options) if field.name not in cls._fixed_options]
        reject_unknown(cls.__name__, options, [*known, *NAMED_WEIGHTS, *cls._own_options, own])
        return with_weight_type(options)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self._spec.loss.name}, {self._spec.penalty}, "
            f"{self._spec.shape}>"
        )

    @property
    def penalty(self) -> Penalty | None:
        """The penalty object."""
        return self._spec.penalty

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model from arrays."""
        return self._spec.source.formula

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._spec.design.response.name

    @property
    def exog_names(self) -> list[Hashable]:
        """The names of the coefficients, ``Intercept`` first."""
        return [INTERCEPT] * (
            self._spec.design.intercept and self._spec.loss.has_intercept
        ) + self._spec.design.names

    @property
    def exog(self) -> Any:
        """A copy of the design matrix as a frame, with a column for each of `exog_names`."""
        if not self._spec.has_rows:
            raise NotAvailableError("The design of Dask data is never whole. See exog_names.")
        design = self._spec.design
        ones = np.ones((len(design.index), len(self.exog_names) - len(design.names)))
        if not is_sparse(design.matrix):
            return pd.DataFrame(np.hstack([ones, design.matrix]), design.index, self.exog_names)
        from scipy import sparse

        matrix = sparse.csc_matrix(sparse.hstack([ones, design.matrix]))
        columns = [
            pd.arrays.SparseArray(matrix[:, j].toarray()[:, 0], fill_value=0.0)
            for j in range(matrix.shape[1])
        ]
        return pd.DataFrame(dict(zip(self.exog_names, columns, strict=True)), design.index)

    def _checked_lam(self, lam: Any, rules: Collection[str]) -> float | str:
        if isinstance(lam, str):
            if lam == "trimmed" and lam not in rules:
                raise ValueError("lam='trimmed' is a rule of SubspaceEnsemble(..., subspace=None).")
            return check_choice("rule for lam", lam, rules)
        if np.ndim(lam) > 0:
            raise ValueError(
                "lam is one number. For several, use fit(lams=...) or fit_path(lams=...)."
            )
        value = check_number("lam", lam, 0, ends="[)")
        if value > 0 and self._spec.penalty is None:
            raise ValueError(f"lam={value:g} needs a penalty, and this model has penalty=None.")
        return value

    def _require_path(self) -> None:
        if self._spec.penalty is None:
            raise ValueError("A model with penalty=None has no path. Use fit(), or give a penalty.")

    @staticmethod
    def _plain(options: dict[str, Any], what: str) -> dict[str, Any]:
        """Return the options of a model that no R package's convention applies to."""
        if options.get("convention") not in (None, "plain"):
            raise ValueError(f"{what} has only the plain objective. Leave convention= out.")
        return options | {"convention": "plain"}

    def _require_one_predictor(self, what: str) -> None:
        if self._spec.loss.outputs > 1 or self._spec.loss.coupled:
            raise ValueError(
                f"{what} takes one response, and no Cox or multinomial model. Use PenalizedGLM."
            )

    def _require_coordinate_wise(self, what: str) -> None:
        if self._spec.penalty is not None and self._spec.penalty.grouped:
            raise ValueError(f"{what} takes no grouped penalty. Use the lasso or MCP.")


def fields_of(instance: Any) -> dict[str, Any]:
    """Return a dataclass's fields, from which a subclass can be made."""
    return {field.name: getattr(instance, field.name) for field in fields(instance)}
