"""Awkward problems, drawn from a seed: any family, link and penalty, on hard data."""

from dataclasses import dataclass

import numpy as np
import statsmodels.api as sm
from scipy import sparse
from scipy.special import expit, softmax

import penreg

_POWERS = {"identity": 1, "sqrt": 0.5, "inverse": -1, "inverse squared": -2, "cube root": 1 / 3}
_LINKS = {
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "loglog": "LogLog",
    "cauchit": "Cauchy",
    "log": "Log",
    "logc": "LogC",
    "identity": "Identity",
}
# The links of each family. The most used are listed twice, and so are drawn more often.
FAMILIES = {
    "gaussian": ["identity", "identity", "log", "inverse"],
    "binomial": [*_LINKS, "logit", "log"],
    "poisson": ["log", "log", "identity", "identity", "sqrt"],
    "gamma": ["log", "inverse", "identity"],
    "inverse gaussian": ["inverse squared", "inverse", "identity", "log"],
    "negative binomial": ["log", "identity", "sqrt", "canonical"],
    "tweedie": ["log", "log", "identity", "sqrt", "cube root"],
    "multinomial": ["softmax"] * 3,
    "responses": ["identity"] * 2,
    "cox": ["log"] * 3,
}
_PAIRS = [(family, link) for family, links in FAMILIES.items() for link in links]
_PENALTIES = [
    *("lasso", "lasso", "ridge", "elastic_net", "adaptive_lasso", "mcp", "scad"),
    *("log_penalty", "geman_reynolds", "group_lasso", "group_mcp"),
]


@dataclass
class Awkward:
    """One problem. `share` is lam over the largest; `parameter` is alpha or var_power."""

    family: str
    link: str
    parameter: float
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    offset: np.ndarray | None
    penalty: penreg.penalties.Penalty
    options: dict
    is_sparse: bool
    share: float
    whole_path: bool
    solver: str

    def link_exponent(self):
        """Return the power of a power link, or None."""
        return _POWERS.get(self.link)

    def _family(self):
        families, links = sm.families, sm.families.links
        if self.family in ("multinomial", "cox", "responses"):
            return self.family.replace("responses", "gaussian")
        if self.link == "canonical":
            link = links.NegativeBinomial(self.parameter)
        elif self.link in _LINKS:
            link = getattr(links, _LINKS[self.link])()
        else:
            link = links.Power(self.link_exponent())
        more = {"negative binomial": "alpha", "tweedie": "var_power"}.get(self.family)
        kind = getattr(families, self.family.title().replace(" ", ""))
        return kind(link, check_link=False, **({more: self.parameter} if more else {}))

    def model(self):
        """Return the model."""
        return penreg.PenalizedGLM(
            self.y,
            sparse.csc_array(self.X) if self.is_sparse else self.X,
            family=self._family(),
            penalty=self.penalty,
            weights=self.weights,
            offset=self.offset,
            **self.options,
        )


def _columns(rng, n, p):
    """Return standard columns, which may be correlated, binary, heavy-tailed or all but equal."""
    rho = rng.choice([0, 0.5, 0.99])
    Z = np.sqrt(1 - rho) * rng.normal(size=(n, p)) + np.sqrt(rho) * rng.normal(size=(n, 1))
    kinds = rng.choice(3, p, p=[0.6, 0.3, 0.1])
    Z = np.where(kinds == 1, rng.uniform(0, 1, p) < Z, Z)
    Z = np.where(kinds == 2, rng.standard_t(2, (n, p)), Z)
    if p > 1 and rng.random() < 0.1:
        Z[:, -1] = Z[:, 0] + rng.choice([0, 1e-4]) * rng.normal(size=n)
    return Z


def _response(rng, family, link, parameter, signal):
    """Return a response that follows the rows of `signal`, and its units if they are free."""
    eta, n = signal[0], signal.shape[1]
    units = 10.0 ** rng.choice([0, 0, -6, 6])
    mean = np.exp(np.clip(eta, -6, 6))
    if family == "multinomial":
        drawn = (rng.random(n) > softmax(signal, axis=0).cumsum(axis=0)).sum(axis=0)
        return np.append([0, 1, 2], drawn[3:].clip(max=2))
    if family == "responses":
        return units * (signal + rng.normal(size=signal.shape)).T
    if family == "cox":
        times = rng.exponential(np.exp(-np.clip(eta, -30, 30))).argsort().argsort() + 1.0
        events = np.append(True, rng.random(n - 1) < 0.7)
        return np.column_stack([np.ceil(times / rng.choice([1, 4])), events])
    if family == "binomial":
        trials = rng.choice([1, 1, 1, 4])
        return np.append([0, 1], rng.binomial(trials, expit(eta - rng.choice([0, 2])))[2:] / trials)
    if family == "gaussian":
        noise = rng.normal(size=n) * rng.choice([1, 1e-6])
        return units * (eta + noise if link == "identity" else np.abs(mean + noise / 3))
    if family in ("poisson", "negative binomial"):
        mean = mean * rng.choice([0.3, 3, 1e4])
        counts = rng.poisson(mean if family == "poisson" else rng.gamma(2, mean / 2))
        return np.append(counts[0] + 1.0, counts[1:])
    positive = units * rng.gamma(3, mean / 3)
    if family == "tweedie" and parameter < 2:
        positive[1:] *= rng.random(n - 1) < expit(eta[1:] + 1)
    return positive


def _penalty(rng, p):
    name = rng.choice(_PENALTIES)
    if name.startswith("group"):
        kind = penreg.GroupLasso if name == "group_lasso" else penreg.GroupMCP
        return kind(groups=rng.integers(1 + p // 2, size=p))
    if name in ("mcp", "scad"):
        return {"mcp": penreg.MCP, "scad": penreg.SCAD}[name](l1_ratio=rng.choice([1, 1, 0.5]))
    return penreg.penalties.BY_NAME[name]()


def draw(seed):
    """Return the problem of a seed."""
    rng = np.random.default_rng(seed)
    family, link = _PAIRS[rng.integers(len(_PAIRS))]
    parameter = rng.choice([1, 1.3, 1.5, 2, 2.5, 3] if family == "tweedie" else [0.1, 1.0])
    n, p = rng.choice([12, 30, 60, 150]), rng.choice([1, 3, 6, 20])
    Z, strength = _columns(rng, n, p), rng.choice([0.3, 1, 1, 8])
    effects = strength * rng.normal(size=(3, p)) * (np.arange(p) < 3)
    y = _response(rng, family, link, parameter, effects @ Z.T)
    if rng.random() < 0.1:
        # A code for a missing value, in a row that the fit can or cannot reproduce.
        Z[rng.integers(n), 0] = rng.choice([-1, 1]) * 10 ** rng.uniform(3, 5)
    scales = 10.0 ** rng.uniform(-8, 8, p) if rng.random() < 0.3 else np.ones(p)
    X = scales * (Z + (rng.random() < 0.15) * 10.0 ** rng.uniform(0, 5, p))
    weights = 10.0 ** (rng.choice([0, 0, 1, 6]) * rng.uniform(-1, 1, n))

    penalty = _penalty(rng, p)
    several = family in ("multinomial", "responses")
    options = {"standardize": bool(rng.random() < 0.85)}
    if several:
        options["grouped"] = not penalty.grouped and bool(rng.random() < 0.4)
    if rng.random() < 0.4:
        options["convention"] = "plain"
    if not penalty.grouped and rng.random() < 0.2:
        options["penalty_factor"] = np.append(1.0, rng.choice([0, 0.1, 1, 10], p - 1))
    if not (penalty.grouped or options.get("grouped")) and rng.random() < 0.3:
        lower, upper = rng.choice([0, 0.1, np.inf, np.inf], (2, p)) / scales
        options["bounds"] = -lower, upper
    offset = None
    if not several and rng.random() < 0.2:
        exponent = _POWERS.get(link) if family != "cox" else None
        size = np.abs(y).mean() ** exponent / 10 if exponent else 0.5
        offset = size * rng.uniform(-1, 1, n)
    # A nonconvex fit follows the path down, which takes a step for each 7% or 9% of lam.
    usual, least = (-2, -7) if penalty.convex else (-1, -3)
    shares = [0, 10 ** rng.uniform(usual, 0), 10 ** rng.uniform(least, usual)]
    share = rng.choice(shares, p=[0.2, 0.55, 0.25])
    solver = "auto"
    if rng.random() < 0.05 and not (penalty.grouped or options.get("grouped")):
        solver, options["convention"] = "mist", "plain"
    is_sparse, whole_path = bool(rng.random() < 0.1), bool(share and rng.random() < 0.2)
    data = X, y, weights, offset
    return Awkward(
        family, link, parameter, *data, penalty, options, is_sparse, share, whole_path, solver
    )
