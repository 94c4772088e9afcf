"""A list of a penalty's parameter is tuned together with lam."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import KFold

import penreg
from penreg import MCP, SCAD, ElasticNet, SparseLM
from penreg.sklearn import PenalizedRegressor
from tests.every_model import CASES

matplotlib.use("agg")
RNG = np.random.default_rng(0)
X = RNG.normal(size=(80, 30)) + RNG.normal(size=(80, 1))
Y = X[:, :10].sum(axis=1) / 3 + 2 * RNG.normal(size=80)
RATIOS = [0.05, 0.5, 1]


@pytest.mark.parametrize(("lam", "measure"), [("cv", "mae"), ("cv", "r2"), ("cv1se", "deviance")])
def test_it_chooses_the_best_of_the_separate_fits(lam, measure):
    res = SparseLM(Y, X, penalty=ElasticNet(RATIOS)).fit(lam, measure=measure)
    each = [SparseLM(Y, X, penalty=ElasticNet(a)).fit(lam, measure=measure) for a in RATIOS]
    sign = -1 if measure == "r2" else 1
    best = min(each, key=lambda one: (sign * one.cv.table["mean"]).min())
    assert res.penalty == best.penalty and res.lam == best.lam
    assert_allclose(res.params, best.params)
    assert_allclose(res.path.at(0.01).params, best.path.at(0.01).params)
    assert res.by_penalty.index.to_list() == RATIOS
    assert_allclose(res.by_penalty["mean"], [one.cv.table["mean"][one.lam] for one in each])
    long = res.cv.to_frame()
    assert long.columns.to_list() == ["l1_ratio", "lam", "mean", "se", "nonzero"]
    assert_allclose(long.iloc[:, 1:], pd.concat([one.cv.to_frame() for one in each]))
    assert f"3 choices: l1_ratio={res.penalty.l1_ratio:g}." in res.summary(None).as_text()
    assert res.model.penalty.l1_ratio == tuple(RATIOS)


def test_the_candidates_share_their_folds():
    splitter = KFold(5, shuffle=True, random_state=np.random.RandomState(0))
    res = SparseLM(Y, X, penalty=ElasticNet([1, 1 - 1e-9])).fit(cv=splitter)
    assert_allclose(*res.by_penalty["mean"], rtol=1e-6)


def test_two_lists_give_every_pair_and_survive_saving(tmp_path):
    res = SparseLM(Y, X, penalty=MCP(gamma=np.array([2, 8]), l1_ratio=(0.5, 1))).fit(n_lams=15)
    assert res.by_penalty.index.to_list() == [(2, 0.5), (2, 1), (8, 0.5), (8, 1)]
    assert (res.penalty.gamma, res.penalty.l1_ratio) == res.by_penalty["mean"].idxmin()
    res.save(tmp_path / "fit.penreg", inference=None)
    loaded = penreg.load(tmp_path / "fit.penreg")
    assert loaded.penalty == res.penalty and loaded.cv.to_frame().equals(res.cv.to_frame())
    assert "gamma = 8, l1_ratio = 0.5" in loaded.cv.plot().get_legend_handles_labels()[1]
    pyplot.close("all")


@pytest.mark.parametrize("name", ["linear", "logistic", "cox", "mixed", "mixture", "shadow"])
def test_a_criterion_chooses_too(name):
    case, gammas = CASES[name], [2.5, 20]
    res, *each = (
        case.model(case.data(), penalty=SCAD(gamma)).fit("bic", n_lams=8)
        for gamma in (gammas, *gammas)
    )
    assert_allclose(res.by_penalty["bic"], [one.criterion.min() for one in each], atol=1e-3)
    assert_allclose(res.params, each[gammas.index(res.penalty.gamma)].params)


def test_scikit_learn_reports_the_choice():
    estimator = clone(PenalizedRegressor(ElasticNet(l1_ratio=RATIOS))).fit(X, Y)
    assert estimator.penalty_ == SparseLM(Y, X, penalty=ElasticNet(RATIOS)).fit().penalty


def test_what_cannot_choose_says_so():
    model = SparseLM(Y, X, penalty=ElasticNet(RATIOS))
    for call, message in [
        (lambda: model.fit(0.1), "Only cross-validation or a criterion"),
        (model.fit_path, "A path has one value of l1_ratio"),
        (lambda: SparseLM(Y[:25], X[:25], penalty=MCP([2, 3])).fit("bic"), "Use lam='cv'"),
        (lambda: penreg.SubspaceEnsemble(Y, X, penalty=MCP([2, 3])), "one value of gamma"),
        (lambda: ElasticNet([0.5, 2]), "l1_ratio must be"),
        (lambda: MCP([]), "gamma is empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert MCP([3]) == MCP(3)
