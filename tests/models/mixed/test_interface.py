import pickle

import numpy as np
import pandas as pd
import pytest

import penreg
from penreg import QGaussianLMM, SparseLM
from tests.models.mixed.support import FORMULA, draw


def fit(formula, data, **options):
    return QGaussianLMM.from_formula(formula, data, **options).fit()


@pytest.fixture
def data():
    return draw().assign(site=lambda rows: rows.id % 3)


def test_the_spellings_agree(data):
    one, Z = fit(FORMULA, data), data[["t"]].assign(Intercept=1)[["Intercept", "t"]]
    renamed = data.rename(columns={"id": "the id"}).astype({"the id": "category"})
    others = [
        fit("y ~ (t | C(id)) + t + a + b", data),
        fit("y ~ t + . + (t | `the id`) - site", renamed),
        fit("y ~ t + a + b", data, groups="id", re_formula="~t"),
        fit("y ~ t + a + b", data, groups=data.id.to_numpy(), re_formula="1 + t"),
        QGaussianLMM(data.y, data[["t", "a", "b", "id"]], groups="id", exog_re=Z).fit(),
    ]
    for other in others:
        pd.testing.assert_series_equal(other.params, one.params)
        pd.testing.assert_frame_equal(other.cov_re, one.cov_re)
        pd.testing.assert_series_equal(other.fittedvalues, one.fittedvalues)
    independent = fit("y ~ t + (t || id)", data)
    assert independent.cov_re.loc["t", "Intercept"] == 0
    assert independent.llf == pytest.approx(fit("y ~ t + (1 | id) + (0 + t | id)", data).llf)
    assert fit("y ~ t", data, groups="id").llf == fit("y ~ t + (1 | id)", data).llf


def test_one_row_mask_for_everything(data):
    gaps = data.astype({"id": "Int64"}).set_axis([5] * len(data))
    gaps.iloc[0, gaps.columns.get_loc("t")], gaps.iloc[1, gaps.columns.get_loc("id")] = (
        np.nan,
        pd.NA,
    )
    formula = "y ~ a + (center(t) | id)"
    res = fit(formula, gaps)
    assert res.llf == pytest.approx(fit(formula, data.iloc[2:]).llf) and res.nobs == len(data) - 2
    found = res.predict(gaps.iloc[:5, ::-1].drop(columns="y")).to_numpy()
    np.testing.assert_allclose(found, [np.nan, np.nan, *res.fittedvalues.iloc[:3]])


def test_prediction_for_known_and_new_groups(data):
    res, new = fit(FORMULA, data), data.head(3).assign(id=[4, 999, 7])
    population = res.params.iloc[0] + new[["t", "a", "b"]] @ res.params.iloc[1:]
    effects = res.random_effects.reindex(new.id).fillna(0).to_numpy()
    np.testing.assert_allclose(res.predict(new), population + effects[:, 0] + effects[:, 1] * new.t)
    np.testing.assert_allclose(
        res.predict(new.drop(columns="id"), random_effects=False), population
    )
    assert res.predict(new, new_groups="nan").isna().to_list() == [False, True, False]
    for rows, options, message in [
        (new, {"new_groups": "raise"}, "did not see the groups 999"),
        (new.drop(columns="id"), {}, "random_effects=False"),
        (new.astype({"id": str}), {}, "stored differently"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.predict(rows, **options)
    np.testing.assert_allclose(res.resid, data.y - res.predict(data))


def test_prediction_from_arrays(data):
    X, Z = data[["t", "a"]].to_numpy(), np.column_stack([np.ones(len(data)), data.t])
    res = QGaussianLMM(data.y, X, groups=data.id, exog_re=Z).fit()
    found = res.predict(X[:4], groups=data.id[:4].to_numpy(), exog_re=Z[:4])
    np.testing.assert_allclose(found, res.fittedvalues[:4])
    with pytest.raises(ValueError, match="exog_re="):
        res.predict(X, groups=data.id.to_numpy())


def test_the_summary_names_the_wild_group(data):
    data.loc[data.id == 11, "y"] *= 40
    res = fit(FORMULA, data.assign(id="<" + data.id.astype(str)))
    summary = res.summary()
    words = " ".join(str(summary).split())
    for fact in [
        "groups, with their weights: '<11'",
        "No. Groups: 30",
        "95% interval of q:",
        "Variance components",
    ]:
        assert fact in words
    assert "'<11" not in summary.as_html() and r"95\%" in summary.as_latex()
    assert str(pickle.loads(pickle.dumps(res)).summary()) == str(summary)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a + (1 | site + id)", {}, "write a term for each"),
        ("y ~ a + t | id", {}, "brackets of its own"),
        ("y ~ a + (0 | id)", {}, "no random effects"),
        ("y ~ a + (. | id)", {}, "no dot"),
        ("y ~ a + (1 | idd)", {}, "Did you mean 'id'"),
        ("y ~ a + (1 | id) + (t | id)", {}, "repeats the others"),
        ("y ~ a + (1 | id)", {"groups": "id"}, "once"),
        ("y ~ a", {"re_formula": "~t"}, "need groups"),
        ("y ~ a + (1 | id)", {"q": 3}, r"\[1, 3\)"),
        ("y ~ a + (1 | id)", {"reml": True}, r"fit\(reml=True\)"),
        ("y ~ a + (1 | id)", {"penalty": "group_lasso"}, "grouped"),
        ("cbind(y, b) ~ a + (1 | id)", {}, "one response"),
        ("y ~ a", {"psi": np.eye(3)}, "fixed q"),
        ("y ~ a", {"psi": np.eye(3), "q": 2}, "a row and a column"),
        ("y ~ a + (1 | one)", {}, "one group only"),
        ("y ~ a + (1 | b)", {}, "cannot be told from the errors"),
    ],
)
def test_refusals(data, formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(formula, data.assign(one=1), **options)


def test_other_refusals(data):
    with pytest.raises(ValueError, match="q=1"):
        QGaussianLMM.from_formula(FORMULA, data).fit(reml=True)
    with pytest.raises(ValueError, match="QGaussianLMM"):
        SparseLM.from_formula(FORMULA, data)


@pytest.mark.parametrize(
    "formula", ["y ~ 0 + (1 | id)", "y ~ (1 | id)", "y ~ 0 + a", "y ~ a + k + (1 | id)"]
)
@pytest.mark.parametrize("penalty", [None, "lasso"])
def test_small_models_print(data, formula, penalty):
    res = QGaussianLMM.from_formula(formula, data.assign(k=2), penalty=penalty).fit(n_lams=4)
    assert res.converged and "Residual" in str(res.summary())


def test_a_labelled_psi_is_matched_by_label():
    data = draw()
    data.index = [f"r{k}" for k in range(len(data))]
    lags = np.abs(np.subtract.outer(*[np.arange(len(data))] * 2))
    psi, shuffled = (
        pd.DataFrame(0.6**lags, data.index, data.index),
        data.sample(frac=1, random_state=0),
    )
    fits = [QGaussianLMM.from_formula("y ~ a", one, psi=psi, q=1).fit() for one in (data, shuffled)]
    assert fits[0].llf == pytest.approx(fits[1].llf, rel=1e-10)
    with pytest.raises(ValueError, match="psi has a different index"):
        QGaussianLMM.from_formula("y ~ a", shuffled, psi=pd.DataFrame(0.6**lags), q=1).fit()


def test_an_outlier_of_any_size_is_resisted_or_named():
    def fit(value):
        data = draw()
        data.loc[9, "y"] = value
        return QGaussianLMM.from_formula(FORMULA, data).fit()

    assert fit(1e11).scale == pytest.approx(fit(1e8).scale, rel=0.05)
    with pytest.raises(ValueError, match="in row 9, too far"):
        fit(9.97e36)


def test_other_packages_habits_are_told_the_way_out():
    with pytest.raises(ValueError, match="only the effects"):
        QGaussianLMM.from_formula("y ~ t", draw(), groups="id", re_formula="~ t | id")


def test_the_distribution_checks_its_points_and_is_continuous_at_the_gaussian():
    with pytest.raises(ValueError, match="must have 2 values"):
        penreg.QGaussian(1.5, shape=np.eye(2)).pdf([1])
    near = penreg.QGaussian(1 + 1e-14, shape=np.eye(3))
    assert near.pdf([0, 0, 0]) == pytest.approx((2 * np.pi) ** -1.5)
