import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

import penreg
from penreg import SparseLM
from tests.support import MEAN, fit

FORMULA = "y ~ center(a)*g + bs(b, df=4) + poly(c, 2)"


def test_columns_are_matched_by_name(data, family):
    res = fit(FORMULA, data, family=family)
    new = data.iloc[[7, 2, 7], ::-1].drop(columns="y").assign(extra="x")
    assert_series_equal(res.predict(new), res.fittedvalues.iloc[[7, 2, 7]])
    assert_series_equal(res.predict(), res.fittedvalues)
    assert_allclose(MEAN[family](res.predict(data, which="linear")), res.fittedvalues)
    assert_allclose(res.predict(which="linear"), res.model.exog @ res.params)
    for row in (data.iloc[[5]], data.iloc[5], data.iloc[5].to_dict()):
        assert res.predict(row).tolist() == pytest.approx([res.fittedvalues[5]])
    assert res.predict(data.iloc[:0]).empty


def test_prediction_after_a_fit_from_arrays(frame):
    X = frame[["a", "b", "c"]]
    named, bare = SparseLM(frame.y, X).fit(0.01), SparseLM(frame.y, X.to_numpy()).fit(0.01)
    assert_series_equal(named.predict(frame.iloc[::-1, ::-1]), named.fittedvalues[::-1])
    for res in (named, bare):
        assert_allclose(res.predict(X.to_numpy()), named.fittedvalues)
        assert_allclose(res.predict(X.to_numpy()[3]), named.fittedvalues[[3]])
        with pytest.raises(ValueError, match=r"2 columns.*fitted on 3"):
            res.predict(X.to_numpy()[:, :2])
    with pytest.raises(ValueError, match="no column 'b'"):
        named.predict(X.drop(columns="b"))


def test_a_missing_column_and_an_unseen_level(frame):
    res = fit(FORMULA, frame)
    with pytest.raises(ValueError, match="no column 'b'"):
        res.predict(frame.drop(columns="b"))
    new = frame.head(2).assign(g=["u", "zebra"])
    with pytest.raises(ValueError, match=r"'g'.*'zebra'.*unseen='nan'"):
        res.predict(new)
    assert res.predict(new, unseen="nan").isna().tolist() == [False, True]


def test_levels_are_matched_by_value(frame):
    res = fit("y ~ g + C(k)", frame.assign(k=np.arange(80) % 2))
    new = frame.assign(g=pd.Categorical(frame.g, ["w", "other", "u", "v"]), k=np.arange(80.0) % 2)
    assert_series_equal(res.predict(new), res.fittedvalues)


@pytest.mark.parametrize("column", ["a", "g"])
def test_a_missing_value_gives_nan(frame, column):
    res = fit(FORMULA, frame.assign(y=frame.y > 1), family="binomial")
    new = frame.head(3).astype(object)
    new.loc[1, column] = None
    assert_allclose(res.predict(new), res.fittedvalues[:3] * [1, np.nan, 1])
    assert res.predict(new, "class").isna().tolist() == [False, True, False]
    assert res.predict(new[1:2]).isna().all()


@pytest.mark.parametrize("formula", ["y ~ a + b", "y ~ a:b", "y ~ I(a*2)"])
def test_bad_values_in_new_data(frame, formula):
    res = fit(formula, frame)
    with pytest.raises(ValueError, match="'a' is infinite"):
        res.predict(frame.assign(a=np.inf))
    with pytest.raises(ValueError, match="stored as text"):
        res.predict(frame.assign(a="12"))


def test_offsets(frame):
    moved = frame.assign(c=frame.c + 1)
    for res in (fit("y ~ a", frame, offset="c"), fit("y ~ a + offset(c)", frame)):
        assert_allclose(res.predict(moved), res.fittedvalues + 1)
        with pytest.raises(ValueError, match="no column 'c'"):
            res.predict(frame[["a"]])
    with pytest.raises(ValueError, match="without offset="):
        res.predict(frame, offset=frame.c)
    res = fit("y ~ a", frame, offset=frame.c)
    with pytest.raises(ValueError, match="offset="):
        res.predict(frame)
    assert_allclose(res.predict(frame, offset=moved.c), res.fittedvalues + 1)
    assert_allclose(res.predict(frame, offset=0), res.fittedvalues - frame.c)


@pytest.mark.parametrize(
    "term", ["I(a - a.mean())", "I(a / np.abs(a).max())", "pd.cut(a, 3)", "a.rank()"]
)
def test_terms_that_depend_on_other_rows(frame, term):
    with pytest.raises(ValueError, match="depends on the other rows"):
        fit(f"y ~ {term}", frame).predict(frame.head())


def test_splines_extrapolate_with_a_warning(frame):
    res = fit("y ~ bs(a, df=3)", frame.assign(y=frame.a**3), 0)
    with pytest.warns(penreg.PenregWarning, match="extrapolated"):
        assert res.predict({"a": 10}).item() == pytest.approx(1000)


def test_results_survive_pickling_and_meddling(frame):
    res = fit(FORMULA, frame, "cv")
    expected = res.predict(frame)
    for twin in (pickle.loads(pickle.dumps(res)), copy.deepcopy(res)):
        assert_series_equal(twin.predict(frame), expected)
        assert str(twin.summary()) == str(res.summary())
    res.path.lams[:] = 0
    assert res.path.lams.all()


@pytest.mark.parametrize("name", ["cv", "path", "criterion", "adaptive_weights"])
def test_what_a_fit_lacks_names_the_alternative(frame, name):
    with pytest.raises(AttributeError, match=r"Use model\.fit|penalty="):
        getattr(fit("y ~ a", frame), name)
