"""Several grouping factors, against dense algebra. lme4 is among the comparisons with R."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import penreg
from penreg import NoEstimateError, QGaussianLMM


def schools(seed=0, count=12, nu=None):
    """Rooms lie within schools, and their labels start anew in each. Raters are crossed."""
    rng, n = np.random.default_rng(seed), 20 * count
    school, room, rater = (rng.integers(size, size=n) for size in (count, 3, 7))
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("tabc"))
    noise = rng.normal(size=count)[school] * (1 + data.t / 2) + rng.normal(size=n)
    noise += rng.normal(size=(count, 3))[school, room] + (not nu) * rng.normal(size=7)[rater]
    noise *= np.sqrt(nu / rng.chisquare(nu, count))[school] if nu else 1
    data = data.assign(school=school, room=room, rater=rater, unique=3 * school + room)
    return data.assign(y=1 + data.t + data.a + noise)


def fit(terms, data, **options):
    return QGaussianLMM.from_formula(f"y ~ t + a + {terms}", data, **options).fit()


def dense(res, data):
    """Return Z, the effects' covariance, and the rows' covariance."""
    columns, blocks = [], []
    for name, effects in res.random_effects.items():
        own = np.array([data.get(term, 1 + 0 * data.t) for term in effects]).T
        keys = data.set_index(name.split(":")).index
        columns += [own * keys.isin([level])[:, None] for level in effects.index]
        blocks += [res.cov_re[name].to_numpy()] * len(effects)
    from scipy.linalg import block_diag

    Z, G = np.hstack(columns), block_diag(*blocks)
    return Z, G, Z @ G @ Z.T + res.scale * np.eye(len(data))


@settings(max_examples=12)
@given(
    st.sampled_from(
        [
            "(1 | school/room)",
            "(t | school/room)",
            "(t | school) + (1 | rater)",
            "(t || school) + (1 | school:room) + (a | rater) + (1 | room)",
        ]
    ),
    st.integers(0, 99),
)
def test_the_blocked_factor_agrees_with_dense_algebra(terms, seed):
    data = schools(seed)
    res = fit(terms, data, q=1)
    (Z, G, V), X = dense(res, data), res.model.exog.to_numpy()
    rest, inverse = data.y.to_numpy() - X @ res.params.to_numpy(), np.linalg.inv(V)
    assert res.converged
    assert res.llf == pytest.approx(stats.multivariate_normal(cov=V).logpdf(rest), abs=1e-6)
    assert_allclose(X.T @ inverse @ rest, 0, atol=1e-5)
    assert_allclose(res.bse**2, np.linalg.inv(X.T @ inverse @ X).diagonal(), rtol=1e-6)
    modes, errors = (
        np.concatenate([one.to_numpy().ravel() for one in frames.values()])
        for frames in (res.random_effects, res.random_effects_bse)
    )
    assert_allclose(modes, G @ Z.T @ inverse @ rest, atol=1e-6)
    assert_allclose(errors**2, (G - G @ Z.T @ inverse @ Z @ G).diagonal(), atol=1e-6)
    assert_allclose(res.predict(data), X @ res.params.to_numpy() + Z @ modes, atol=1e-8)


def test_the_outermost_group_is_the_heavy_tailed_draw():
    data = schools(count=25, nu=3)
    res = fit("(1 | school/room)", data)

    def misfit(theta):
        total, (inner, outer, scale, nu) = 0, np.exp(theta[3:])
        for _, own in data.groupby("school"):
            room = own.room.to_numpy()
            V = outer + inner * (room[:, None] == room) + scale * np.eye(len(own))
            mean = theta[0] + theta[1] * own.t + theta[2] * own.a
            total -= stats.multivariate_t(mean, V, df=nu).logpdf(own.y.to_numpy())
        return total

    theta = np.r_[res.params, np.log([*res.variance_components.value, res.nu])]
    assert res.q > 1.2 and res.llf == pytest.approx(-misfit(theta))
    assert minimize(misfit, theta, options={"maxiter": 2}).fun > -res.llf - 1e-6
    assert res.group_weights.index.to_list() == list(range(25))


def test_every_way_to_type_a_hierarchy_gives_one_fit():
    data = schools()
    res = fit("(1 | school/room)", data)
    for terms in [
        "(1 | school/unique)",
        "(1 | school) + (1 | unique)",
        "(1 | school:room) + (1 | school)",
    ]:
        assert fit(terms, data).llf == pytest.approx(res.llf, abs=1e-7)
    crossed = fit("(1 | school) + (1 | room)", data)
    assert crossed.q == 1 and "write (1 | outer/inner)" in " ".join(str(crossed.summary()).split())
    gap = data.assign(room=data.room.where(data.index > 4))
    assert fit("(1 | school/room)", gap).llf == pytest.approx(
        fit("(1 | school/room)", data[5:]).llf
    )
    once = data.assign(school=data.school.where(data.index > 0, 99))
    assert len(fit("(1 | school/room)", once).random_effects["school"]) == 13


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("(1 | school) + (1 | school/room)", {}, "already has"),
        ("(1 | unique/school)", {}, "a is the outer factor"),
        ("(1 | unique) + (1 | school:room)", {}, "same groups"),
        ("(1 | school/row)", {}, "cannot be told from the errors"),
        ("C(school) + (1 | school/room)", {}, "confounded with the fixed"),
        ("(1 | school) + (1 | one)", {}, "one group only in 'one'"),
        ("(1 | school) + (1 | rater)", {"q": 1.5}, "no independent groups"),
    ],
)
def test_hierarchies_that_cannot_be_fitted(terms, options, message):
    with pytest.raises((ValueError, NoEstimateError), match=message):
        fit(terms, schools().assign(row=np.arange(240), one=0), **options)


def test_new_and_missing_groups_are_predicted_also_from_a_file(tmp_path):
    res = fit("(1 | school/room)", schools())
    new = pd.DataFrame({"t": 0, "a": 0, "school": [0, 0, 50, 0], "room": [1, 9, 1, np.nan]})
    school, room = res.random_effects["school"].Intercept[0], res.random_effects["room:school"]
    expected = res.params.Intercept + np.array([school + room.Intercept[1, 0], school, 0, np.nan])
    res.save(tmp_path / "fit.penreg")
    for one in (res, penreg.load(tmp_path / "fit.penreg")):
        assert_allclose(one.predict(new), expected)
        assert one.variance_components.group.to_list() == ["room:school", "school", "Residual"]
        assert one.random_effects["room:school"].equals(room)
        with pytest.raises(ValueError, match="did not see the groups"):
            one.predict(new, new_groups="raise")
    ax = res.plot_random_effects("school", Figure().subplots())
    assert len(ax.get_yticklabels()) == 12


def test_likelihood_ratio_tests():
    data = schools()
    both, one = fit("(1 | school/room)", data, q=1), fit("(1 | school)", data, q=1)
    statistic = 2 * (both.llf - one.llf)
    assert both.compare_lr_test(one) == pytest.approx((statistic, stats.chi2.sf(statistic, 1), 1))
    assert both.compare_lr_test(penreg.SparseLM.from_formula("y ~ t", data).fit(0)).df == 3
    with pytest.raises(ValueError, match="on the larger model"):
        one.compare_lr_test(both)
    with pytest.raises(ValueError, match="different rows"):
        both.compare_lr_test(fit("(1 | school)", data[1:], q=1))


@pytest.mark.parametrize("terms", ["(1 | school/room)", "(1 | school) + (1 | rater)"])
@pytest.mark.parametrize("rule", ["bic", "cv"])
def test_penalties_select_the_fixed_effects(terms, rule):
    model = QGaussianLMM.from_formula(f"y ~ t + a + b + c + {terms}", schools(), penalty="mcp")
    res = model.fit(rule, cv=4, n_lams=15)
    assert {"t", "a"} <= {*res.selected} and (rule == "cv" or len(res.selected) == 2)
    limits = res.summary_frame().loc["a"]
    assert limits.lower < 1 < limits.upper
