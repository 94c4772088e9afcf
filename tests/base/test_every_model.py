"""What all twelve models share."""

import inspect
import pickle

import numpy as np
import pytest

import penreg
from tests.every_model import CASES, table

BUILDERS = {
    **{name: lambda case=case: case.model(case.data()) for name, case in CASES.items()},
    "graph": lambda: penreg.GraphicalLasso(table()[["a", "b", "z", "y"]]),
    "density": lambda: penreg.LogDensity.from_formula(
        "bs(a, df=5)", table(), domain={"a": (-5, 5)}
    ),
}
QUICK = {name: CASES[name].fitting if name in CASES else {"lam": 0.03} for name in BUILDERS}
every_model = pytest.mark.parametrize("name", BUILDERS)


def test_every_exported_model_is_listed():
    exported = {getattr(penreg, name) for name in penreg.__all__}
    models = {kind for kind in exported if inspect.isclass(kind) and hasattr(kind, "fit")}
    assert {type(build()) for build in BUILDERS.values()} == models and len(models) == 12


@every_model
def test_results_have_the_same_core(name, tmp_path):
    model = BUILDERS[name]()
    res = model.fit(**QUICK[name])
    assert res.model is model and res.nobs == 120
    assert res.converged is True and 0 <= res.kkt < 1e-4
    assert np.isfinite(res.params.to_numpy()).all() and len(res.selected) > 0
    assert repr(model).startswith(f"<{type(model).__name__}: ")
    assert repr(res).startswith(f"<{type(res).__name__}")

    text = res.summary(max_rows=None).as_text()
    assert all(label in text for label in ("No. Observations:", "Dropped (missing):", "Converged:"))
    res.save(tmp_path / "fit.penreg", max_rows=None)
    for twin in (penreg.load(tmp_path / "fit.penreg"), pickle.loads(pickle.dumps(res))):
        assert twin.params.equals(res.params) and twin.selected == res.selected


@every_model
def test_a_second_fit_gives_the_same(name):
    model = BUILDERS[name]()
    assert model.fit(**QUICK[name]).params.equals(model.fit(**QUICK[name], n_jobs=2).params)


@every_model
def test_bad_options_get_the_same_errors(name):
    model = BUILDERS[name]()
    with pytest.raises(TypeError, match=r"fit has no option 'sed'\. Did you mean 'seed'"):
        model.fit(**QUICK[name], sed=1)
    with pytest.raises(ValueError, match="progress must be True or False"):
        model.fit(**QUICK[name], progress="yes")
    with pytest.raises(ValueError, match="n_jobs must be"):
        model.fit(**QUICK[name], n_jobs=0)
    with pytest.raises(ValueError, match="max_rows must be a whole number"):
        model.fit(**QUICK[name]).summary(max_rows=0)
