"""Reproduce the simulations behind stepwise selection, nonlocal priors, ensembles and DWD."""

import sys

import numpy as np

import penreg
from validation.simulation import autoregressive, main, replicate, respond

QUIET = {"n_jobs": 1, "progress": False}
# Pijyan et al. (2020), by example and family: the signals' multiplier, and Table 1's eta1 and eta2.
STEPWISE = {
    (1, "gaussian"): (1, 0.5, 3),
    (2, "gaussian"): (1, 0.5, 3),
    (3, "gaussian"): (1, 1, 3),
    (1, "binomial"): (1, 0.5, 3),
    (2, "binomial"): (1.5, 1, 3),
    (3, "binomial"): (1, 0.5, 3),
}


def stepwise_example(rng, example, family, n=400, p=1000):
    """Draw Example 1, 2 or 3. Return X, y and the number of signals, which come first."""
    if example == 3:
        Z, beta = rng.normal(size=(n, p)), 2.0 * np.arange(1, 6)
        X = (Z + Z[:, :5].sum(axis=1, keepdims=True)) / 2
        X[:, :5] = (Z[:, :5] + rng.normal(size=(n, 5))) / np.sqrt(2)
    else:
        X = rng.exponential(size=(n, p)) - 1 if example == 1 else rng.normal(size=(n, p))
        signs = np.where(rng.random(8) < 0.4, -1, 1)
        beta = signs * (4 * np.log(n) / np.sqrt(n) + np.abs(rng.normal(size=8)))
    eta = STEPWISE[example, family][0] * X[:, : len(beta)] @ beta
    return X, respond(rng, family, eta), len(beta)


def _counts(res, signals):
    """Return the numbers of true and of false selections."""
    chosen = np.atleast_2d(res.params.to_numpy().T)[:, 1:].any(axis=0)
    return chosen[:signals].sum(), chosen[signals:].sum()


def _stepwise_once(rng, example, family):
    X, y, signals = stepwise_example(rng, example, family)
    res = penreg.StepwiseGLM(y, X, family=family).fit(*STEPWISE[example, family][1:], **QUIET)
    true, false = _counts(res, signals)
    return true == signals, false, res.separated


def stepwise(reps):
    """Pijyan et al., Examples 1 to 3, with n = 400, p = 1,000 and their eta1 and eta2."""
    for example, family in STEPWISE:
        found, false, separated = np.mean(
            replicate(_stepwise_once, reps or 500, example, family), 0
        )
        meets = found == 1 and false <= 0.1 if family == "gaussian" else found >= 0.93
        row = {"example": example, "family": family, "all signals": found, "false": false}
        yield row | {"separated": separated, "meets": meets}


def _matthews(true, false, signals, p):
    missed, right = signals - true, p - signals - false
    spread = (true + false) * signals * (p - signals) * (right + missed)
    return (true * right - false * missed) / np.sqrt(spread) if spread else 0.0


def _nonlocal_once(rng, rho, setting, model_prior):
    X = autoregressive(rng, 100, 150, rho)
    beta = np.full(4, 3.0) if setting == 1 else rng.uniform(1.5, 3, 4)
    y = respond(rng, "binomial", X[:, :4] @ beta)
    fits = (
        penreg.NonlocalGLM(y, X, family="binomial", model_prior=model_prior).fit(**QUIET),
        penreg.PenalizedGLM(y, X, family="binomial").fit(cv=5, **QUIET),
    )
    return [_matthews(*_counts(res, 4), 4, 150) for res in fits]


def _nonlocal_rows(reps, model_prior, designs):
    for rho, setting in designs:
        own, lasso = np.mean(replicate(_nonlocal_once, reps, rho, setting, model_prior), axis=0)
        yield {"rho": rho, "setting": setting, "Matthews": own, "CV lasso's": lasso}


def nonlocal_prior(reps):
    """Cao and Lee, Design 2: a logistic model with n = 100, p = 150 and four signals."""
    for row in _nonlocal_rows(reps or 20, "beta_binomial", [(0, 1), (0, 2), (0.3, 1), (0.3, 2)]):
        yield row | {"meets": row["Matthews"] >= max(0.85, row["CV lasso's"])}


def uniform_prior(reps):
    """Design 2 again, with the published uniform prior on the models; this has no target."""
    for row in _nonlocal_rows(reps or 20, "uniform", [(0, 1)]):
        yield row | {"meets": None}


def _ensemble_once(rng, n=180, p=1000, signals=300):
    covariance = np.triu(rng.uniform(0.4, 0.6, (p, p)), 1)
    covariance += covariance.T + np.diag(rng.uniform(0.8, 1.2, p))
    # The published matrix is not positive definite, so its negative eigenvalues are set to zero.
    values, vectors = np.linalg.eigh(covariance)
    X = rng.normal(size=(n + 3 * n // 10, p)) @ (vectors * np.sqrt(values.clip(0))).T
    X += rng.normal(5, np.sqrt(2), p)
    first = rng.integers(1, p - signals + 1)
    y = X[:, first : first + signals] @ rng.uniform(-2, 2, signals)
    y += rng.normal(0, np.sqrt(0.15), len(y))
    fits = (
        penreg.SparseLM(y[:n], X[:n]).fit(**QUIET),
        penreg.SubspaceEnsemble(y[:n], X[:n], subspace=None).fit(**QUIET),
        penreg.SubspaceEnsemble(y[:n], X[:n]).fit(**QUIET),
    )
    errors = np.array([np.mean((y[n:] - res.predict(X[n:])) ** 2) for res in fits])
    return errors[0] / errors[1:]


def ensemble(reps):
    """Ahmed et al., model (7) at r/p = 0.3: the CV lasso's prediction error over each method's."""
    ratios = np.array(replicate(_ensemble_once, reps or 50))
    means, errors = ratios.mean(axis=0), ratios.std(axis=0, ddof=1) / np.sqrt(len(ratios))
    for k, (name, published) in enumerate([("trimmed lasso", 1.056), ("trimmed ensemble", 1.135)]):
        row = {"method": name, "efficiency": means[k], "SE": errors[k], "source's": published}
        yield row | {"meets": means[k] >= 1.05 if k else None}


def circle_of_classes(rng, classes=5, rows=50, p=1000):
    """Draw classes whose means lie on a circle of radius 4 in the first two columns."""
    y, X = np.arange(classes).repeat(rows), rng.normal(size=(classes * rows, p))
    X[:, 0] += 4 * np.cos(2 * np.pi * y / classes)
    X[:, 1] += 4 * np.sin(2 * np.pi * y / classes)
    return X, y


def _dwd_once(rng):
    (X, y), (new, truth) = circle_of_classes(rng), circle_of_classes(rng)
    res = penreg.SparseDWD(y, X).fit(cv=5, **QUIET)
    true, false = _counts(res, 2)
    return np.mean(res.predict(new) == truth), true == 2, false


def dwd(reps):
    """Su et al., Table 1: five classes of 50 rows, p = 1,000, and 5-fold cross-validation."""
    accuracy, both, false = np.mean(replicate(_dwd_once, reps or 50), axis=0)
    row = {"accuracy": accuracy, "source's": 0.979, "both signals": both, "false columns": false}
    yield row | {"meets": accuracy >= 0.97 and both == 1}


if __name__ == "__main__":
    studies = (stepwise, nonlocal_prior, uniform_prior, ensemble, dwd)
    sys.exit(main({study.__name__: study for study in studies}, __doc__))
