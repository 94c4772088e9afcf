"""The data of the comparisons: simulated, and real sets that statsmodels ships."""

from dataclasses import dataclass, field, replace

import numpy as np
import statsmodels.api as sm
from scipy.special import expit


@dataclass(frozen=True)
class Data:
    """Predictors, a response, and any of `weights`, `offset`, `factors` and `folds`."""

    family: str
    X: np.ndarray
    y: np.ndarray
    extras: dict = field(default_factory=dict)

    def having(self, *names):
        """Return the same data with seeded values of the named extras."""
        rng, (n, p) = np.random.default_rng(1), self.X.shape
        choices = {
            "weights": rng.uniform(0.5, 3, n),
            "offset": rng.normal(size=n) / 3,
            "factors": np.append(0, rng.uniform(0.3, 3, p - 1)),
            "folds": rng.permutation(n) % 5 + 1.0,
        }
        return replace(self, extras=self.extras | {name: choices[name] for name in names})

    def checksum(self):
        """Return a number that changes if the data does."""
        arrays = [self.X, self.y, *self.extras.values()]
        return sum(float(np.abs(a).ravel() @ np.linspace(1, 2, a.size)) for a in arrays)


def simulated(family, n, p, seed=0):
    """Draw AR(0.5) columns of unequal scales and centres, four of which matter."""
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, p))
    for j in range(1, p):
        Z[:, j] = 0.5 * Z[:, j - 1] + np.sqrt(0.75) * Z[:, j]
    eta = 0.3 + Z[:, [0, 2, 3, 5]] @ [0.8, -0.6, 0.4, 0.3]
    X = Z * rng.uniform(0.2, 5, p) + rng.normal(size=p)
    if family == "counts":
        trials = rng.integers(1, 9, n)
        events = rng.binomial(trials, expit(eta))
        return Data("binomial", X, np.column_stack([events, trials - events]).astype(float))
    draw = {
        "gaussian": lambda: 3 * (eta + rng.normal(size=n)),
        "binomial": lambda: rng.random(n) < expit(eta),
        "poisson": lambda: rng.poisson(np.exp(eta)),
    }
    return Data(family, X, draw[family]().astype(float))


def real(family):
    """Return US state murder rates, votes in 1996, or doctor visits in the RAND experiment."""
    name, response, drop = {
        "gaussian": ("statecrime", "murder", []),
        "binomial": ("anes96", "vote", ["logpopul"]),
        "poisson": ("randhie", "mdvis", []),
    }[family]
    frame = getattr(sm.datasets, name).load_pandas().data
    frame = frame.iloc[:: 1 + len(frame) // 1000]
    X = frame.drop(columns=[response, *drop]).to_numpy(float)
    return Data(family, X, frame[response].to_numpy(float))
