"""Prediction on real data: accuracy beside glmnet, and the coverage of `get_prediction`."""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

import penreg
from validation import references
from validation.designs import TALL, WIDE, design, problem
from validation.simulation import main, mean_and_error, replicate, respond

_GLMNET = """function(train, test, y, test_y, folds) {
  x <- glmnet::makeX(train, test, na.impute = TRUE)
  fit <- glmnet::cv.glmnet(x$x, y, foldid = folds)
  sqrt(glmnet::assess.glmnet(fit, x$xtest, test_y, s = "lambda.min")$mse[[1]])
}"""


def _split(rng, name):
    frame, formula, family = problem(name)
    train = rng.permutation(len(frame)) < 0.75 * len(frame)
    model = penreg.PenalizedGLM.from_formula(formula, frame[train], family=family, missing="impute")
    return model.fit(n_jobs=1, progress=False), frame[train], frame[~train]


def _in_r(session, frame):
    def column(values):
        if values.dtype.kind in "fi":
            return session.FloatVector(values)
        return session.StrVector([session.NA_Character if pd.isna(one) else one for one in values])

    return session.DataFrame({name: column(values) for name, values in frame.items()})


def ames(reps):
    """Compare the test RMSE of log price with that of cv.glmnet after makeX, on the same folds."""
    if reason := references.why_not_live("glmnet"):
        raise SystemExit(f"This study needs glmnet: {reason}. Run make validate first.")
    session, errors = references.r_session(), []
    for seed in range(reps or 10):
        res, *parts = _split(np.random.default_rng(seed), "Ames")
        frames = [_in_r(session, part.drop(columns="price")) for part in parts]
        logs = [session.FloatVector(np.log(part.price)) for part in parts]
        theirs = session.r(_GLMNET)(*frames, *logs, session.IntVector(res.cv.folds + 1))[0]
        errors.append([np.sqrt(res.score(parts[1], unseen="average")["mse"]), theirs])
    (ours, theirs), ratios = np.mean(errors, axis=0), np.divide(*np.transpose(errors))
    row = {"penreg": ours, "glmnet": theirs, "ratio": ours / theirs}
    yield row | {"least": ratios.min(), "greatest": ratios.max(), "meets": ours < 1.03 * theirs}


def _covers_observations(rng, name):
    res, _, test = _split(rng, name)
    y = res._design.encoder.response_columns(test).squeeze()
    lower, upper = res.get_prediction(test, unseen="average").conf_int(True, 0.1).to_numpy().T
    return ((lower <= y) & (y <= upper)).mean(), np.median(upper - lower)


def observations(reps):
    """Measure the coverage of 90% intervals for new rows, over splits that hold a quarter out."""
    for name, count in {"Ames": 40, "Hitters": 200, "tissue": 200, "NMES1988": 40}.items():
        covered, widths = np.transpose(replicate(_covers_observations, reps or count, name))
        coverage, error = mean_and_error(covered)
        row = {"data": name, "splits": len(covered), "coverage": coverage, "error": error}
        yield row | {"width": widths.mean(), "meets": 0.88 <= coverage <= 0.93}


def _covers_means(rng, name, family, dense):
    X = design(name)
    beta = rng.normal(size=X.shape[1])
    beta[rng.permutation(len(beta))[len(beta) if dense else 3 :]] = 0
    eta, train = X @ beta / np.std(X @ beta), rng.permutation(len(X)) < 0.75 * len(X)
    eta *= 0.5 if family == "poisson" else 1
    y = respond(rng, family, eta)
    res = penreg.PenalizedGLM(y[train], X[train], family=family).fit(cv=5, n_lams=20, n_jobs=1)
    if family == "cox":
        found, truth = res.get_prediction(X[~train], [0.5]), np.exp(-0.5 * np.exp(eta[~train]))
    else:
        inverse = {"gaussian": np.asarray, "binomial": expit, "poisson": np.exp}[family]
        found, truth = res.get_prediction(X[~train]), inverse(eta[~train])
    lower, upper = found.conf_int().to_numpy().T
    return ((lower <= truth) & (truth <= upper)).mean(), found.method == "bayesian"


def means(reps):
    """Measure the coverage of 95% intervals for the mean, or for survival; it has no target."""
    for family, tall in TALL.items():
        for name in (tall, WIDE):
            for dense in (False, True):
                found = np.array(replicate(_covers_means, reps or 200, name, family, dense))
                coverage, error = mean_and_error(found[:, 0])
                row = {"family": family, "design": name, "signals": "all" if dense else "3"}
                row |= {"bayesian": found[:, 1].mean(), "coverage": coverage, "error": error}
                yield row | {"meets": None}


def _skill(rng):
    X, y = rng.normal(size=(100, 2000)), np.arange(100) % 2
    # Screening once, before the folds, is the usual mistake.
    kept = X[:, np.argsort(-np.abs((y - 0.5) @ X))[:20]]
    early = penreg.PenalizedGLM(y, kept, family="binomial").fit(measure="auc", cv=5, n_lams=20)
    model = penreg.PenalizedGLM(y, X, family="binomial", screen=penreg.Screening(size=20))
    return early.cv.table["mean"].max(), *model.assess(inner_cv=5, n_lams=20, n_jobs=1).loc["auc"]


def noise(reps):
    """Measure the AUC on pure noise, with 20 of 2,000 columns screened in 100 rows."""
    early, auc, se = np.transpose(replicate(_skill, reps or 100))
    mean, error = mean_and_error(auc)
    row = {"screened first": early.mean(), "assess": mean, "error": error}
    yield row | {"its SD": auc.std(), "its mean se": se.mean(), "meets": mean < 0.5 + 2 * error}


if __name__ == "__main__":
    studies = [ames, observations, means, noise]
    sys.exit(main({study.__name__: study for study in studies}, __doc__))
