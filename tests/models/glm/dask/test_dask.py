import os
import pickle
import signal
import threading
import time
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import penreg
from penreg import PenalizedGLM, SparseLM
from tests.support import respond, simulate

CLOSE = {"gaussian": 1e-8, "binomial": 1e-5, "poisson": 1e-5}
FORMULA = "y ~ . - fold - x - a + bs(x, df=4, lower_bound=-9, upper_bound=9) + center(a):g"


def table(family, n=1500):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["a", "b", "far", "x"])
    data["g"] = np.where(np.arange(n) > 0.9 * n, "late", rng.choice(["u", "v"], n))
    data["w"], data["known"], data["fold"] = (
        rng.integers(0, 4, n),
        np.cos(data.b) / 5,
        rng.integers(4, size=n),
    )
    data["y"] = respond(
        family, (0.7 * data.a - 0.4 * data.far + np.sin(data.x) / 2).to_numpy(), rng
    )
    data.loc[::97, "a"] = np.nan
    return data.assign(far=data.far + 1e4, same=2.0).sort_values("y", kind="stable")


def both(data, formula=FORMULA, parts=3, **options):
    split = dd.from_pandas(data, npartitions=parts, sort=False)
    return [PenalizedGLM.from_formula(formula, one, **options) for one in (split, data)]


def assert_same(res, whole, family):
    close = {"rtol": CLOSE[family], "atol": CLOSE[family]}
    assert res.params.index.equals(whole.params.index) and res.converged
    np.testing.assert_allclose(res.params, whole.params, **close)
    for name in ("lam", "nobs", "llf", "bic", "df_model", "deviance", "null_deviance"):
        np.testing.assert_allclose(getattr(res, name), getattr(whole, name), **close, err_msg=name)


def test_a_cross_validated_fit_and_its_summary_are_those_in_memory(family):
    models = both(table(family), family=family, freq_weights="w", offset="known")
    res, whole = (model.fit("cv1se", cv="fold", n_lams=12, lam_min_ratio=0.01) for model in models)
    assert_same(res, whole, family)
    np.testing.assert_allclose(res.cv.table, whole.cv.table, rtol=CLOSE[family])
    np.testing.assert_allclose(
        res.path.params, whole.path.params, rtol=CLOSE[family], atol=CLOSE[family]
    )
    np.testing.assert_allclose(res.inference().table, whole.inference().table, rtol=1e-6, atol=1e-9)
    assert res.summary().tables[1].as_text() == whole.summary().tables[1].as_text()
    for fact in ("Dropped (missing):", "no weight", "has an offset", "Constant"):
        ours, theirs = (
            [line for line in str(one.summary(None)).splitlines() if fact in line]
            for one in (res, whole)
        )
        assert ours[0].split()[-1] == theirs[0].split()[-1]


@pytest.mark.parametrize("penalty", ["mcp", "adaptive_lasso", "group_lasso", "elastic_net"])
def test_a_linear_model_takes_any_penalty(penalty):
    data = table("gaussian").assign(w=lambda data: data.w + 0.5)
    models = both(data, penalty=penalty, weights="w")
    res, whole = (model.fit(cv="fold", n_lams=10, tol=1e-9) for model in models)
    assert_same(res, whole, "gaussian")
    np.testing.assert_allclose(res.cv.table, whole.cv.table, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "lam"),
    [
        ({"penalty": "elastic_net", "penalty_factor": {"g": 0}}, "bic"),
        ({"penalty": "ridge", "standardize": False}, 0.05),
        ({"bounds": (-0.2, 0.3)}, 0.002),
        ({"penalty": None}, 0),
    ],
)
def test_the_options_of_the_objective_hold(family, options, lam):
    models = both(table(family), "y ~ a + b + far + g", 2, family=family, **options)
    assert_same(*(model.fit(lam, n_lams=8) for model in models), family)


@pytest.mark.parametrize("response", ["answer", "cbind(hits, 3 - hits)", "I(hits / 3)"])
def test_the_forms_of_a_binomial_response(response):
    data = table("binomial").assign(n=3)
    data = data.assign(
        answer=np.where(data.y, "yes", "no"), hits=2 * data.y * (data.b > -1) + (data.x > 0)
    )
    options = {"weights": "n"} if response.startswith("I") else {}
    models = both(data, f"{response} ~ 0 + a + g", family="binomial", **options)
    assert_same(*(model.fit(0.01) for model in models), "binomial")


def test_arrays_in_any_chunks(family):
    X, y = simulate(family, 900, 6)
    X, weights, folds = (
        np.column_stack([np.ones(900), X]),
        np.linspace(0.5, 2, 900),
        np.arange(900) % 3,
    )
    model = PenalizedGLM(
        da.from_array(y, 500), da.from_array(X, (200, 4)), family=family, weights=weights
    )
    res = model.fit(cv=da.from_array(folds), n_lams=6, measure="mae")
    whole = PenalizedGLM(y, X, family=family, weights=weights).fit(
        cv=folds, n_lams=6, measure="mae"
    )
    assert_same(res, whole, family)
    np.testing.assert_allclose(res.cv.table, whole.cv.table, rtol=1e-5)
    np.testing.assert_allclose(
        res.predict(da.from_array(X, (200, 4))).compute(), whole.predict(X), rtol=1e-5
    )


def test_a_linear_cross_validation_reads_the_data_once_and_keeps_no_rows(tmp_path):
    reads = []

    def counted(frame):
        reads.append(len(frame))
        return frame

    data = table("gaussian", 20_000)
    data.to_parquet(tmp_path / "rows.parquet")
    split = dd.from_pandas(data, npartitions=4).map_partitions(counted, meta=data.iloc[:0])
    model = SparseLM.from_formula("y ~ a + b + g", split)
    reads.clear()
    res = model.fit()
    res.summary()
    assert sum(reads) == len(data) and res.cv.n_folds == 10
    stored = SparseLM.from_formula(
        "y ~ a + b + g", dd.read_parquet(tmp_path / "rows.parquet")
    ).fit()
    assert len(pickle.dumps(stored)) < 200_000
    lazy = res.predict(dd.from_pandas(data, npartitions=3, sort=False))
    pd.testing.assert_series_equal(lazy.compute(), res.predict(data), check_names=False)
    with pytest.raises(penreg.NotAvailableError, match="no rows"):
        _ = res.fittedvalues


def test_what_needs_all_the_rows_is_refused_by_name(monkeypatch):
    class Own(penreg.losses.Poisson):
        pass

    Own.name = "own"
    monkeypatch.setitem(penreg.losses.BY_NAME, "own", Own)
    split = dd.from_pandas(table("binomial", 300), npartitions=2, sort=False)
    model = SparseLM.from_formula("y ~ a + b", split)
    res, glm = model.fit(0.01), partial(PenalizedGLM.from_formula, data=split)
    for name, ask in {
        "MixtureRegression": lambda: penreg.MixtureRegression.from_formula("y ~ a", split),
        "multinomial model with MCP": lambda: glm("g ~ a", family="multinomial", penalty="mcp"),
        "with GroupMCP": lambda: glm("g ~ a", family="multinomial", penalty="group_mcp"),
        "risk sets": lambda: glm("Surv(far, y) ~ a", family="cox"),
        "family 'own'": lambda: glm("y ~ a", family="own"),
        "several responses": lambda: glm("cbind(y, x) ~ a"),
        "offset of several": lambda: glm("g ~ a", family="multinomial", offset=np.ones((300, 3))),
        "relax": lambda: model.fit(relax=True),
        "cv=": lambda: model.fit(cv=np.arange(300) % 3),
        "HC3": lambda: res.inference(cov_type="HC3"),
        "split": lambda: res.inference("split"),
        "mfdr": res.mfdr,
    }.items():
        with pytest.raises(ValueError, match=f"{name}.* cannot run on Dask partitions"):
            ask()
    with pytest.raises(ValueError, match="depends on the other rows"):
        SparseLM.from_formula("y ~ I(b - b.mean())", split)
    with pytest.raises(ValueError, match="undefined"):
        SparseLM.from_formula("y ~ log(b + 2.5)", split).fit(0.1)
    with pytest.raises(penreg.NoEstimateError, match="separate"):
        PenalizedGLM.from_formula("y ~ I(y + b / 99)", split, family="binomial").fit(0)


def test_categories_that_differ_between_partitions_stay_factors_in_their_order():
    data = table("gaussian", 300).sort_values("fold")
    split = dd.from_pandas(data.reset_index(), npartitions=3).astype({"fold": "category"})
    fits = [SparseLM.from_formula("y ~ fold", one).fit(0.01) for one in (split, split.compute())]
    assert len(fits[0].params) == 4
    assert_same(*fits, "gaussian")
    frames = [
        pd.DataFrame({"g": pd.Categorical(levels * 20, levels), "x": np.arange(20 * len(levels))})
        for levels in (["well"], ["well", "ill"])
    ]
    split = dd.from_delayed([dask.delayed(frame) for frame in frames], verify_meta=False)
    res = PenalizedGLM.from_formula("g ~ x", split, family="binomial").fit(0)
    assert res.predict({"x": 20}).item() < 0.5 and res.predict({"x": 20}, "class").item() == "well"


@pytest.mark.parametrize(
    "term", ["I(k - k.min())", "I(k == k.min())", "b.clip(upper=b.quantile(0.99))"]
)
def test_a_term_that_looks_row_wise_in_each_partition_is_refused(term):
    data = table("gaussian", 800).assign(k=np.arange(800) // 200).reset_index()
    with pytest.raises(ValueError, match="depends on the other rows"):
        SparseLM.from_formula(f"y ~ {term}", dd.from_pandas(data, npartitions=4))


def test_arrays_are_predicted_with_an_offset():
    X, y = simulate("gaussian", 90, 6)
    res = SparseLM(y, X, offset=y / 9).fit(0.1)
    for offset in (y, da.from_array(y, 7), 2.0):
        lazy = res.predict(da.from_array(X, (20, 4)), offset=offset)
        np.testing.assert_allclose(lazy, res.predict(X, offset=np.zeros(90) + np.asarray(offset)))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
    with LocalCluster(2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


cluster_test = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@cluster_test
def test_folds_starts_and_members_run_on_a_cluster_with_the_same_results(client):
    X, y = simulate("gaussian", 120, 6)
    fits = [
        lambda: SparseLM(y, X).fit(n_lams=10).cv.table,
        lambda: SparseLM(y, X).fit(0.1).inference("perturbation", n_draws=20).table,
        lambda: penreg.MixtureRegression(y, X, n_components=2, penalty=None).fit(n_starts=3).params,
        lambda: penreg.SubspaceEnsemble(y, X, n_subspaces=6).fit(n_lams=5).params,
        lambda: penreg.StepwiseGLM(y, X).fit(cv=3).cv.table,
    ]
    for fit in fits:
        before = client.cluster.scheduler.n_tasks
        with joblib.parallel_config(backend="dask"):
            remote = fit()
        assert client.cluster.scheduler.n_tasks > before
        np.testing.assert_array_equal(remote, fit())


@cluster_test
def test_a_fit_survives_the_loss_of_a_worker(client, tmp_path):
    data = table("binomial")
    dd.from_pandas(data, npartitions=6, sort=False).to_parquet(tmp_path)
    model = PenalizedGLM.from_formula("y ~ a + b + g", dd.read_parquet(tmp_path), family="binomial")
    scheduler, stopped = client.cluster.scheduler, []
    before, worker = scheduler.n_tasks, next(iter(client.cluster.workers.values()))

    def stop_one():
        while scheduler.n_tasks < before + 30:
            time.sleep(0.005)
        os.kill(worker.pid, signal.SIGKILL)
        stopped.append(scheduler.n_tasks)

    threading.Thread(target=stop_one, daemon=True).start()
    res = model.fit("bic", n_lams=5, progress=False)
    assert stopped and scheduler.n_tasks > stopped[0]
    assert_same(
        res,
        PenalizedGLM.from_formula("y ~ a + b + g", data, family="binomial").fit("bic", n_lams=5),
        "binomial",
    )


@pytest.mark.parametrize(
    "terms",
    [
        "ns(x, 3) + scale(b) + cut(far, 2) + as.numeric(day)",
        "is.na(a) + ifelse(is.na(a), 0, a) + factor(g, labels=c('L', 'U', 'V'))",
        "cut(x, c(-2, 0, 9)) + poly(b, 2) + ifelse(b > 0, a, 0) + relevel(factor(w), 2)",
    ],
)
def test_rs_terms_are_those_in_memory(terms):
    data = table("gaussian").assign(day=pd.date_range("2020-01-01", periods=1500))
    res, whole = (model.fit(0.001) for model in both(data, f"y ~ {terms}"))
    assert_same(res, whole, "gaussian")
