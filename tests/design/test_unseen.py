"""An averaged level predicts the mean, on the linear scale, of what the known levels predict."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import penreg
from tests.every_model import CASES, table
from tests.saving.fits import FILES, new_rows
from tests.support import fit


def assert_averages(res, data, weights=None, **options):
    totals = pd.Series(1 if weights is None else weights, data.index).groupby(data.g).sum()
    new = data[:4]

    def predict(level, **more):
        return res.predict(new.assign(g=level), "linear", **options, **more).to_numpy()

    expected = sum(predict(level) * total for level, total in totals[totals > 0].items())
    assert_allclose(predict("new", unseen="average"), expected / totals.sum(), atol=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_every_model_averages_and_saves_the_frequencies(name, tmp_path):
    case, options = CASES[name], {"baseline": "mean"} if name == "shadow" else {}
    # A trimmed mean is not linear in the columns.
    untrimmed = {"trim": 0} if name == "ensemble" else {}
    res = case.model(case.data(), "y ~ a * g + b").fit(**case.fitting, **untrimmed)
    res.save(tmp_path / "fit.penreg", inference=None)
    for one in (res, penreg.load(tmp_path / "fit.penreg")):
        assert_averages(one, case.data(), **options)


@pytest.mark.parametrize(
    "terms",
    ["g", "0 + g", "a:g", "C(g, Sum) * a", "ordered(g)", "factor(g, labels=1:3)", "g * I(b > 0)"],
)
def test_every_coding_averages_with_the_weights(frame, terms):
    weights = np.where(frame.g == "v", 3.5, 1.0) * (frame.index % 7 > 0)
    assert_averages(fit(f"y ~ {terms}", frame, lam=0, weights=weights), frame, weights)


def test_the_average_of_one_factor_is_the_mean_of_the_fitted_rows(frame):
    frame.loc[:9, "y"] = np.nan
    found = fit("y ~ g", frame, lam=0).predict({"g": ["new", None, "u"]}, unseen="average")
    assert_allclose(found, [frame.y.mean(), np.nan, frame.y[frame.g == "u"].mean()])


def test_two_unseen_levels_are_averaged_independently(frame):
    data = frame.assign(h=np.where(frame.a > 0.5, "p", "q"))
    shares = [data[name].value_counts(normalize=True).sort_index() for name in "gh"]
    expected = shares[0] @ data.groupby(["g", "h"]).y.mean().unstack() @ shares[1]
    found = fit("y ~ g * h", data, lam=0).predict({"g": "x", "h": "x"}, unseen="average")
    assert_allclose(found, expected)


def test_a_sparse_design_averages():
    data = table(900).assign(g=[f"s{k * k % 601}" for k in range(900)])
    assert data.g.nunique() > 250
    totals, res = data.g.value_counts(normalize=True), fit("y ~ g * a", data)
    expected = res.predict({"g": totals.index, "a": 2.0}).to_numpy() @ totals
    assert_allclose(res.predict({"g": "new", "a": 2.0}, unseen="average"), expected)


def test_random_slopes_average():
    data = table().assign(g=np.resize(["u", "v", "v", "u", "v"], 120), unit=np.arange(120) // 10)
    data["y"] += (data.g == "v") * (data.unit % 3) * 2
    res = penreg.QGaussianLMM.from_formula("y ~ a + b + g + (1 + g | unit)", data, q=1).fit()
    assert_averages(res, data)


def test_partitions_count_all_their_rows(family):
    data = table(600).sort_values("g").assign(w=np.arange(600) % 4 / 2)
    data = data.assign(y=(data.y > 0).astype(float), a=data.a.where(data.index % 9 > 0))
    parts = dd.from_pandas(data, npartitions=4, sort=False)
    res = fit("y ~ a * g", parts, family=family, weights="w")
    assert_averages(res, data.dropna(), data.dropna().w)
    new = data[:8].assign(g="new")
    lazy = res.predict(dd.from_pandas(new, npartitions=2, sort=False), unseen="average")
    assert_allclose(lazy.compute(), res.predict(new, unseen="average"))


def test_the_error_names_the_way_out(frame):
    with pytest.raises(ValueError, match=r"'new'.*unseen='average'"):
        fit("y ~ g", frame).predict({"g": "new"})


def test_strata_cannot_be_averaged():
    case = CASES["cox"]
    res, new = case.fit(case.data(), "y ~ a + strata(g)"), case.data()[:2]
    assert res.predict_survival(new, unseen="average").equals(res.predict_survival(new))
    with pytest.raises(ValueError, match=r"'new'.*strata cannot be averaged"):
        res.predict_survival(new.assign(g="new"), unseen="average")


def test_a_file_of_version_1_has_no_frequencies():
    res, new = penreg.load(FILES / "version-1" / "linear.penreg"), new_rows().assign(g="new")
    assert res.predict(new, unseen="nan").isna().all()
    with pytest.raises(ValueError, match=r"version 1.*save the model again"):
        res.predict(new, unseen="average")
