"""A multinomial model's standard errors, against statsmodels' MNLogit."""

import numpy as np
import pytest
import statsmodels.api as sm

from penreg import NotAvailableError, PenalizedGLM

DATA = sm.datasets.anes96.load_pandas().data.assign(party=lambda rows: rows.PID.astype(int) // 3)
NAMES = ["selfLR", "age", "educ", "TVnews"]
FORMULA = f"party ~ {' + '.join(NAMES)}"
# From sums to zero to differences from the first class, as statsmodels has them.
DIFFERENCES = np.kron([[-1, 1, 0], [-1, 0, 1]], np.eye(5))


@pytest.mark.parametrize("lam", [0, 0.02])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_differences_between_classes_have_mnlogits_errors(lam, cov_type):
    res = PenalizedGLM.from_formula(FORMULA, DATA, family="multinomial").fit(lam)
    theirs = sm.MNLogit(DATA.party, sm.add_constant(DATA[NAMES])).fit(disp=0, cov_type=cov_type)
    inference = res.inference(cov_type=cov_type)
    test = inference.t_test(DIFFERENCES)
    np.testing.assert_allclose(test.effect, theirs.params.T.to_numpy().ravel(), rtol=1e-6)
    np.testing.assert_allclose(test.sd, theirs.bse.T.to_numpy().ravel(), rtol=1e-6)
    np.testing.assert_allclose(inference.params.groupby(level=1).sum(), 0, atol=1e-12)


def test_errors_have_the_shape_of_params_and_the_summary_has_the_selected_rows():
    model = PenalizedGLM.from_formula(FORMULA, DATA, family="multinomial")
    plain, res = model.fit(0), model.fit(0.1)
    np.testing.assert_allclose(plain.tvalues, plain.params / plain.bse, rtol=1e-6)
    assert res.bse.index.equals(res.params.index) and res.bse.columns.equals(res.params.columns)
    frame = res.summary_frame()
    assert res.selected == ["selfLR"] and frame.index.unique(1).to_list() == ["Intercept", "selfLR"]
    assert frame.loc[(2, "selfLR"), "lower"] == pytest.approx(
        res.conf_int(0.05 / 4).loc[(2, "selfLR"), 0]
    )


def test_two_classes_are_half_of_a_logistic_fit_with_clusters_too():
    groups = np.arange(len(DATA)) % 40
    both, one = (
        PenalizedGLM.from_formula("vote ~ selfLR + age", DATA, family=family)
        .fit(0)
        .inference(cov_type="cluster", groups=groups)
        for family in ("multinomial", "binomial")
    )
    np.testing.assert_allclose(2 * both.bse[1], one.bse, rtol=2e-3)


def test_separated_classes_say_what_to_use():
    res = PenalizedGLM.from_formula("party ~ PID + age", DATA, family="multinomial").fit(0.05)
    with pytest.raises(NotAvailableError, match=r"separate the classes.*perturbation"):
        res.inference()
    assert res.summary_frame()["estimate"].isna().all()
