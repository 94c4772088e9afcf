import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from penreg import PenalizedGLM, SparseLM
from tests.support import SM_FAMILY, fit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "laso"}, "Did you mean 'lasso'"),
        ({"penalty": "elasticnet"}, "Did you mean 'elastic_net'"),
        ({"family": "binomal"}, "Did you mean 'binomial'"),
        ({"convention": "glmnt"}, "Did you mean 'glmnet'"),
        ({"standardise": True}, "Did you mean 'standardize'"),
        ({"standardize": "no"}, "True or False"),
        ({"missing": "omit"}, "'drop', 'raise'"),
        ({"weights": "wieght"}, "Did you mean 'weight'"),
        ({"alpha": 0.5}, "is lam.*is l1_ratio"),
        ({"intercept": False}, r"0 \+ x"),
        ({"penalty_factor": {"wieght": 0}}, "Did you mean 'weight'"),
        ({"penalty_factor": {"a": -1}}, "'a' is -1"),
        ({"penalty_factor": np.ones(9)}, "9 values.*6 columns"),
        ({"penalty_factor": np.ones(2)}, "2 values.*6 columns"),
    ],
)
def test_bad_model_options(frame, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        PenalizedGLM.from_formula("y ~ .", frame.assign(weight=frame.a**2), **options).fit(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lam": "bicc"}, "Did you mean 'bic'"),
        ({"lam": -1}, "at least 0"),
        ({"lam": np.inf}, "finite"),
        ({"lam": [1, 2]}, "fit_path"),
        ({"alpha": 1}, "is lam"),
        ({"n_job": 1}, "Did you mean 'n_jobs'"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"tol": 0}, "greater than 0"),
        ({"measure": "auc"}, "binomial"),
        ({"solver": "cd"}, "'auto'"),
        ({"lams": [1, np.nan]}, "lams"),
        ({"lam_min_ratio": 1}, r"\(0, 1\)"),
    ],
)
def test_bad_fit_options(frame, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SparseLM.from_formula("y ~ .", frame).fit(**options)


def test_calls_in_the_wrong_form(frame):
    with pytest.raises(TypeError, match="from_formula"):
        SparseLM("y ~ a", frame)
    with pytest.raises(TypeError, match="PenalizedGLM"):
        SparseLM.from_formula("y ~ a", frame, family="poisson")
    with pytest.raises(ValueError, match="response comes first"):
        SparseLM(frame[["a", "b", "c"]], frame.y)
    with pytest.raises(ValueError, match="penalty=None"):
        fit("y ~ a", frame, 0.1, penalty=None)


def test_statsmodels_families(data, family):
    assert_allclose(
        fit("y ~ .", data, family=SM_FAMILY[family]).params,
        fit("y ~ .", data, family=family).params,
    )


@pytest.mark.parametrize(
    "factors",
    [
        {"g": 0, "I(b**2)": 3, "c:a": np.inf},
        {"g[T.w]": 0, "g[T.v]": 0, "I(b ** 2)": 3, "a:c": np.inf, "Intercept": 0},
        pd.Series({"a:c": np.inf, "g": 0, "I(b^2)": 3}),
    ],
)
def test_penalty_factors_by_name(frame, factors):
    formula = "y ~ a + g + I(b**2) + a:c"
    res = fit(formula, frame, 0.3, penalty_factor=factors)
    assert_allclose(
        res.params, fit(formula, frame, 0.3, penalty_factor=[0, 0, 1, 3, np.inf]).params
    )
    assert res.selected == ["g[T.v]", "g[T.w]", "a"]


def test_fitting_does_not_change_the_model(frame):
    model = SparseLM.from_formula("y ~ .", frame.assign(fold=np.arange(80) % 3))
    before, first = dict(vars(model)), model.fit(0.01)
    assert model.fit(cv="fold").model is model
    assert vars(model) == before
    assert first.params.equals(model.fit(0.01).params)
