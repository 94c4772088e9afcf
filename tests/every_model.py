"""One table, and a quick fit of it by every model that takes a formula."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import penreg


def table(n=120):
    """Three numeric predictors, a factor, a response, and the columns that some models need."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    data["g"], data["unit"] = rng.choice(["u", "v", "w"], n), np.arange(n) // 4
    data["z"], shifts = rng.normal(size=n), rng.normal(size=n // 4 + 1)[data.unit]
    data["y"] = 2 * data.a - 1.5 * data.b + 1.5 * (data.g == "v") + data.z + shifts / 2
    data["y"] += rng.normal(size=n) / 2
    return data


@dataclass(frozen=True)
class Case:
    """A model, the response that it makes of y, its options, and those of a quick fit."""

    kind: type
    fitting: dict
    options: dict = field(default_factory=dict)
    response: object = None
    sides: tuple = ()

    @property
    def family(self):
        return self.options.get("family", "gaussian")

    def data(self, n=120):
        data = table(n).drop(columns=[one for one in ("unit", "z") if one not in self.sides])
        if self.family == "cox":
            data["dead"] = np.arange(n) % 4 > 0
        return data if self.response is None else data.assign(y=self.response(data.y))

    def formula(self, formula):
        return formula.replace("y ~", "Surv(y, dead) ~") if self.family == "cox" else formula

    def model(self, data, formula="y ~ .", **options):
        return self.kind.from_formula(self.formula(formula), data, **self.options | options)

    def fit(self, data, formula="y ~ .", **options):
        return self.model(data, formula, **options).fit(**self.fitting)


def _binary(y):
    return (y + 2 * np.random.default_rng(1).logistic(size=len(y)) > 0).astype(float)


def _classes(y):
    return np.array(["low", "mid", "top"])[np.digitize(y, [-1, 2])]


def _times(y):
    return np.random.default_rng(1).exponential(np.exp(-y / 3))


LAM = {"lam": 0.03}
CASES = {
    "linear": Case(penreg.SparseLM, LAM),
    "logistic": Case(penreg.PenalizedGLM, LAM, {"family": "binomial"}, _binary),
    "multinomial": Case(penreg.PenalizedGLM, LAM, {"family": "multinomial"}, _classes),
    "cox": Case(penreg.PenalizedGLM, LAM, {"family": "cox"}, _times),
    "mixture": Case(penreg.MixtureRegression, LAM, {"n_components": 1}),
    "mixed": Case(
        penreg.QGaussianLMM, LAM, {"groups": "unit", "q": 1, "penalty": "lasso"}, sides=("unit",)
    ),
    "generalized_mixed": Case(
        penreg.PenalizedGLMM,
        LAM,
        {"groups": "unit", "family": "binomial", "penalty": "lasso"},
        _binary,
        sides=("unit",),
    ),
    "shadow": Case(penreg.ShadowLinear, LAM, {"shadow": "z", "penalty": "lasso"}, sides=("z",)),
    "stepwise": Case(penreg.StepwiseGLM, {"eta1": 0.5, "eta2": 1}),
    "nonlocal": Case(penreg.NonlocalGLM, {"tau": 1, "patience": 5}),
    "ensemble": Case(penreg.SubspaceEnsemble, {"n_lams": 10}, {"n_subspaces": 6}),
    "dwd": Case(penreg.SparseDWD, LAM, response=_classes),
    "segmented": Case(
        penreg.SegmentedRegression,
        {"n_starts": 1},
        {"time": "unit", "n_segments": [1, 2]},
        sides=("unit",),
    ),
}
