import copy
import json
import pickle
import re
import subprocess
import sys
import zipfile
from decimal import Decimal
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import penreg
from penreg import PenalizedGLM, SparseLM, losses
from penreg.base.predictor import RegressionPredictor
from penreg.records import fields_of
from penreg.saving import archive, codec, migrations
from tests.every_model import table
from tests.saving.fits import FILES, FITS, fitted, new_rows, outputs, record


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.penreg"


def reloaded(res, path, **options):
    res.save(path, **options)
    return penreg.load(path)


def assert_alike(one, other):
    for ours, theirs in zip(outputs(one), outputs(other), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    for form in ("as_text", "as_html", "as_latex", "as_csv"):
        assert getattr(one.summary(), form)() == getattr(other.summary(), form)()


@pytest.mark.parametrize("name", FITS)
def test_every_model_survives_a_file_a_pickle_and_a_copy(name, path):
    res = fitted(name)
    loaded = reloaded(res, path)
    for twin in (
        loaded,
        copy.deepcopy(res),
        pickle.loads(pickle.dumps(res)),
        pickle.loads(pickle.dumps(loaded)),
    ):
        assert_alike(twin, res)
    by_row = {"fittedvalues", "resid", "resid_pearson", "resid_deviance", "posterior", "labels"}
    by_row.add("schoenfeld_residuals")
    for attribute in {one for one in dir(res) if one[0] != "_" and hasattr(res, one)} - by_row:
        value = getattr(res, attribute)
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            assert getattr(loaded, attribute).equals(value), attribute
        elif isinstance(value, int | float | list):
            np.testing.assert_equal(getattr(loaded, attribute), value)
    if hasattr(res, "path"):
        assert loaded.path.table.equals(res.path.table)
    assert_alike(reloaded(loaded, path), res)


@pytest.mark.parametrize(
    "file", sorted(FILES.glob("*/*.penreg")), ids=lambda file: f"{file.parent.name}-{file.stem}"
)
def test_the_files_of_every_format_version_open(file):
    assert record(loaded := penreg.load(file)) == file.with_suffix(".txt").read_text("utf-8")
    assert loaded.stop_reason is None


def test_the_present_version_has_a_file_for_every_model():
    assert {file.stem for file in FILES.glob(f"version-{archive.VERSION}/*.penreg")} >= set(FITS)


def test_a_new_process_predicts_and_summarizes(path):
    fitted("linear").save(path)
    code = "import sys, penreg, tests.saving.fits as f; print(f.record(penreg.load(sys.argv[1])))"
    run = subprocess.run(
        [sys.executable, "-c", code, path],
        capture_output=True,
        text=True,
        check=True,
        cwd=Path(__file__).parents[2],
    )
    assert run.stdout == record(fitted("linear")) + "\n"


def test_inference_is_kept(path):
    res = fitted("logistic")
    loaded = reloaded(res, path)
    pd.testing.assert_frame_equal(loaded.conf_int(0.2), res.conf_int(0.2))
    assert loaded.wald_test(np.eye(len(res.params))[1:3]).pvalue == pytest.approx(
        res.wald_test(np.eye(len(res.params))[1:3]).pvalue
    )
    assert str(loaded.summary(None)) == str(res.summary(None))
    assert str(loaded.summary(exponentiate=True)) == str(res.summary(exponentiate=True))
    with pytest.raises(penreg.NotAvailableError, match="Only 'debiased'"):
        loaded.inference("refit")
    with pytest.raises(penreg.NotAvailableError):
        loaded.path.plot_mfdr()
    pd.testing.assert_frame_equal(reloaded(res, path, alpha=0.2).conf_int(), res.conf_int())
    robust = reloaded(res, path, inference="refit", cov_type="HC0")
    pd.testing.assert_series_equal(robust.bse, res.inference("refit", cov_type="HC0").bse)
    with pytest.raises(penreg.NotAvailableError):
        _ = reloaded(res, path, inference=None).bse


@pytest.mark.parametrize("name", [name for name in FITS if name != "cox"])
def test_a_file_holds_nothing_by_row(name, path):
    fitted(name).save(path)
    with zipfile.ZipFile(path) as file:
        shapes = [np.load(file.open(one)).shape for one in file.namelist() if one.endswith(".npy")]
        assert all(one.endswith((".npy", ".json")) for one in file.namelist())
    assert not any(120 in shape for shape in shapes)


def test_a_file_has_the_held_out_residuals_as_sorted_sizes_only(path):
    sizes = reloaded(fitted("linear"), path)._contents["intervals"]["observation"].residuals.sizes
    assert all(np.all(np.diff(one, prepend=0) >= 0) for one in sizes)
    assert reloaded(fitted("linear"), path, inference=None)._contents["intervals"] is None


@pytest.mark.parametrize("name", penreg.penalties.BUILT_IN)
def test_every_penalty_is_saved(name, path):
    res = SparseLM.from_formula("y ~ a + g", table(), penalty=name).fit(0.1)
    assert reloaded(res, path, inference=None).penalty == res.penalty


def test_rows_are_saved_when_asked(path):
    res = fitted("multinomial")
    with pytest.raises(penreg.NotAvailableError, match="rows=True"):
        _ = reloaded(res, path).fittedvalues
    with pytest.raises(penreg.NotAvailableError, match="no rows"):
        penreg.load(path).predict()
    loaded = reloaded(res, path, rows=True)
    pd.testing.assert_frame_equal(loaded.resid, res.resid)
    assert loaded.exog.equals(res.model.exog.iloc[:, 1:]) and set(loaded.endog) == {
        "low",
        "mid",
        "top",
    }


@pytest.mark.parametrize(
    "levels",
    [
        [True, False],
        [3, 10**12],
        [Decimal("0.1"), Decimal("0.2")],
        list(pd.to_datetime(["2020-01-01", "2021-06-01"])),
        list(pd.date_range("2020", periods=2).date),
        list(pd.period_range("2020", periods=2, freq="Q")),
        [pd.Interval(0, 1.5), pd.Interval(1.5, np.inf)],
        [("a", 1), ("b", 2)],
    ],
)
def test_levels_and_names_of_any_usual_type(levels, path):
    data = table().rename(columns={"a": 7, "b": "größe"})
    data["g"] = pd.Series([levels[k % 2] for k in range(120)])
    res = SparseLM.from_formula("y ~ `7` + größe + C(g)", data).fit(0.001)
    assert reloaded(res, path).predict(data).equals(res.predict(data))


@pytest.mark.parametrize(
    "family",
    [
        sm.families.Binomial(sm.families.links.CLogLog()),
        sm.families.Tweedie(sm.families.links.Power(0.3), var_power=1.4),
        sm.families.NegativeBinomial(alpha=0.4),
        "poisson",
        "gamma",
    ],
)
def test_families_and_links(family, path):
    data = table().assign(y=lambda rows: (np.tanh(rows.y / 4) + 2) / 3)
    res = PenalizedGLM.from_formula("y ~ a + b", data, family=family).fit(0.001)
    assert reloaded(res, path).predict(data).equals(res.predict(data))


def test_a_design_of_many_levels_and_wide_inference(path):
    data = table(900).assign(g=lambda rows: (rows.index // 2).astype(str) + "th")
    res = SparseLM.from_formula("y ~ a + b + g", data).fit(0.3)
    loaded = reloaded(res, path)
    assert (
        loaded.predict(data).equals(res.predict(data))
        and loaded.bse["a"] == res.inference(columns="a").bse["a"]
    )


def rewrite(path, change):
    with zipfile.ZipFile(path) as file:
        entries = {name: file.read(name) for name in file.namelist()}
    entries["model.json"] = change(entries["model.json"].decode())
    with zipfile.ZipFile(path, "w") as file:
        for name, contents in entries.items():
            file.writestr(name, contents)


def test_a_damaged_or_newer_file_is_refused(path):
    fitted("linear").save(path)
    whole = path.read_bytes()
    middle = len(whole) // 10
    for damage in (b"", whole[:-30], whole[:middle] + b"xx" + whole[middle + 2 :], pickle.dumps(1)):
        path.write_bytes(damage)
        with pytest.raises(ValueError, match="is damaged, or is not a file"):
            penreg.load(path)
    path.write_bytes(whole)
    rewrite(path, lambda text: text.replace('"predictor"', '"other"'))
    with pytest.raises(ValueError, match="is damaged"):
        penreg.load(path)
    rewrite(path, lambda text: json.dumps(json.loads(text) | {"version": 99}))
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        penreg.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    fitted("linear").save(path)
    before = path.read_bytes()

    def full(*given, **options):
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "save", full)
    with pytest.raises(OSError, match="No space"):
        fitted("dwd").save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    "code",
    [
        "np.save('x', _0)",
        "_0.to_csv('x')",
        "pd.read_pickle('x')",
        "open('x')",
        "[k for k in _0]",
        "(lambda: _0)()",
        "np.lib.x(_0)",
    ],
)
def test_code_in_a_file_needs_trust(code, path):
    SparseLM.from_formula("y ~ exp(a)", table()).fit(0.1).save(path)
    rewrite(path, lambda text: text.replace("exp ( _0 )", code))
    with pytest.raises(ValueError, match="trusted=True"):
        penreg.load(path)


def test_trusted_code_and_own_functions_run(path):
    data, env = table(), {"twice": lambda x: 2 * x, "knot": 0.5}
    res = SparseLM.from_formula("y ~ a.clip(0) + twice(b) + I(c > knot)", data, eval_env=env).fit(
        0.01
    )
    res.save(path)
    with pytest.raises(ValueError, match=r"eval_env=\{'twice'"):
        penreg.load(path, trusted=True)
    assert (
        penreg.load(path, trusted=True, eval_env={"twice": env["twice"]})
        .predict(new_rows())
        .equals(res.predict(new_rows()))
    )
    density = penreg.LogDensity(data.a, {"square": np.square}, domain=(-5, 5)).fit(0.01)
    density.save(path)
    assert penreg.load(path, eval_env={"square": np.square}).pdf(0.3) == density.pdf(0.3)


@pytest.mark.parametrize("name", FITS)
def test_every_model_can_be_saved_without_inference(name, path):
    res = fitted(name)
    plain = {"inference": None} if hasattr(res, "inference") else {}
    assert str(reloaded(res, path, inference=None).summary()) == str(res.summary(**plain))


def test_a_family_of_ones_own_is_refused_by_name_and_the_old_file_stays(path):
    with mock.patch.dict(losses.BY_NAME):

        class Capped(losses.Poisson):
            name = "capped"

            def mean(self, eta):
                return np.exp(np.minimum(eta, 30))

        res = PenalizedGLM.from_formula("unit ~ a", table(), family="capped").fit(0.1)
    path.write_text("old")
    with pytest.raises(TypeError, match="'capped' is code of your own"):
        res.save(path, inference=None)
    assert path.read_text() == "old"


def test_a_file_names_its_records_by_their_frozen_tags():
    found = set()
    for file in FILES.glob(f"version-{archive.VERSION}/*.penreg"):
        text = zipfile.ZipFile(file).read("model.json").decode()
        found |= set(re.findall(r'"type": "record", "parts": \["(\w+)"', text))
    penalties = {f"penalty_{name}" for name in penreg.penalties.BUILT_IN}
    assert found | penalties == set(codec.RECORDS) > set(migrations.FORMER_TAGS.values())
    assert all(tag == tag.lower() for tag in found)


def test_a_predictor_without_a_tag_of_its_own_is_not_saved_as_its_base(path):
    class Doubling(RegressionPredictor):
        def linear(self, matrix):
            return 2 * super().linear(matrix)

    res = copy.copy(fitted("arrays"))
    res._predictor = Doubling(**fields_of(res._predictor))
    with pytest.raises(TypeError, match="Doubling needs a tag of its own"):
        res.save(path)
