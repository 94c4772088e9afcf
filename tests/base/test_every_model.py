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
    assert {type(build()) for build in BUILDERS.values()} == models and len(models) == 13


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


# These choose other options than lam, or a lam for each member.
UNTUNED = ("stepwise", "nonlocal", "segmented", "ensemble")
every_tuned_model = pytest.mark.parametrize("name", [k for k in BUILDERS if k not in UNTUNED])


@every_tuned_model
def test_cross_validation_chooses_on_a_path(name):
    res = BUILDERS[name]().fit("cv1se", cv=3, n_lams=8)
    table = res.cv.table
    assert res.lam == res.cv.lam_1se >= res.cv.lam_min == table["mean"].idxmin()
    assert table["mean"][res.lam] <= table["mean"].min() + table["se"][res.cv.lam_min]
    assert set(table.index) <= set(res.path.lams) and res.path is res.path
    assert res.stop_reason is None and res.path.stop_reason is None and res.path.converged.all()
    assert np.allclose(res.path.at(res.lam).params, res.params)
    assert "3-fold CV (1 SE)" in res.summary(**_quick_summary(res)).as_text()
    with pytest.raises(penreg.NotAvailableError, match="No information criterion"):
        _ = res.criterion


def _quick_summary(res):
    return {"inference": None} if "inference" in inspect.signature(res.summary).parameters else {}


@pytest.mark.parametrize("name", [k for k in BUILDERS if k not in (*UNTUNED, "dwd")])
def test_a_criterion_is_least_at_the_chosen_lam(name):
    res = BUILDERS[name]().fit("bic", n_lams=8)
    assert res.criterion.name == "bic" and np.array_equal(res.criterion.index, res.path.lams)
    assert res.criterion[res.lam] <= res.criterion.min() + 1e-4
    differences = res.criterion - res.path.table["bic"]
    # A mixture's criterion is of fits that are run only far enough to be compared.
    assert np.ptp(differences) < (0.1 if name == "mixture" else 1e-6)


@every_tuned_model
def test_a_path_is_solved_between_its_values(name):
    model = BUILDERS[name]()
    path = model.fit_path(n_lams=6)
    lam = float(np.sqrt(path.lams[1] * path.lams[2]))
    assert len(path) == len(path.table) == len(path.kkt) and path.model is model
    assert np.allclose(path.at(lam).params, model.fit(lam).params, atol=1e-4)
    assert path.at(lam).path is path


@pytest.mark.parametrize("name", [k for k in BUILDERS if k not in (*UNTUNED[:3], "linear")])
def test_unconverged_folds_get_the_same_warning(name):
    model = BUILDERS[name]()
    if name == "ensemble":  # A linear one is solved exactly in one step.
        model = CASES[name].model(CASES["logistic"].data(), family="binomial")
    with pytest.warns(penreg.PenregWarning) as caught:
        model.fit("cv", cv=3, n_lams=4, tol=1e-17, max_iter=1)
    (message,) = [str(one.message) for one in caught if one.category is penreg.ConvergenceWarning]
    assert message.startswith("The solver did not reach tol=1e-17")
    assert "cross-validation folds" in message


@pytest.mark.parametrize("name", ["linear", "mixed", "shadow", "dwd"])
def test_the_results_say_why_their_path_ends(name):
    res = BUILDERS[name]().fit("cv", cv=3, n_lams=12, max_selected=1)
    assert res.stop_reason == res.path.stop_reason
    assert res.stop_reason == "capped: the next fit selects more than max_selected=1"
    assert res.path.table["nonzero"].max() <= 1
