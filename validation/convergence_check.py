"""Whether coefficients are optimal, judged in extended precision and with no code of penreg's.

A fit passes if some residuals meet the optimality conditions, each of which is the true one at an η
within ten digits of the fit's. A row within eight digits of an edge may also have a multiplier.
"""

import numpy as np
from scipy.optimize import linprog, lsq_linear
from scipy.special import log_ndtr

import penreg

LONG = np.longdouble
# The violation allowed: this share of lam, and that share of the size of the gradient's terms.
OF_LAM, OF_TERMS = 2e-6, 1e-8
_VARIANCE_POWERS = {"gaussian": 0, "poisson": 1, "gamma": 2, "inverse gaussian": 3}


def edges(case):
    """Return the least and the greatest η of a possible mean."""
    if case.family == "binomial":
        return {"log": (-np.inf, 0), "logc": (-np.inf, 0), "identity": (0, 1)}.get(
            case.link, (-np.inf, np.inf)
        )
    if case.link == "canonical":
        return -np.inf, 0
    limited = case.link_exponent() and case.family not in ("gaussian", "responses")
    return (0 if limited else -np.inf), np.inf


def _binomial_ratios(link, eta):
    """Return dμ/dη over μ, and over 1 − μ."""
    if link == "logit":
        return 1 / (1 + np.exp(eta)), 1 / (1 + np.exp(-eta))
    if link == "probit":
        density, plain = -(eta**2 + np.log(2 * np.pi)) / 2, eta.astype(float)
        return np.exp(density - log_ndtr(plain)), np.exp(density - log_ndtr(-plain))
    if link == "cauchit":
        return tuple(1 / (1 + eta**2) / np.arctan2(1, side) for side in (-eta, eta))
    if link == "cloglog":
        rate = np.exp(np.clip(eta, -5000, 5000))
        return rate / np.expm1(rate), rate
    if link == "loglog":
        return _binomial_ratios("cloglog", -eta)[::-1]
    if link == "log":
        return np.ones_like(eta), 1 / np.expm1(-eta)
    if link == "logc":
        return -1 / np.expm1(-eta), -np.ones_like(eta)
    return 1 / eta, 1 / (1 - eta)


def _mean_and_slope(case, eta):
    if case.link == "log":
        return np.exp(eta), np.exp(eta)
    if case.link == "canonical":
        mean = 1 / (case.parameter * np.expm1(-eta))
        return mean, mean + case.parameter * mean**2
    root = 1 / LONG(case.link_exponent())
    return eta**root, root * eta ** (root - 1)


def derivatives(case, weights, eta):
    """Return minus the loss's gradient in η, and the expected curvature; a row for each output."""
    y = case.y.T.astype(LONG)
    if case.family == "cox":
        logs = np.where(y[0][:, None] <= y[0], eta + np.log(weights), -np.inf)
        risks = np.exp(logs - logs.max(axis=1, keepdims=True))
        expected = (weights * y[1]) @ (risks / risks.sum(axis=1, keepdims=True))
        return (weights * y[1] - expected)[None], expected[None]
    if case.family == "multinomial":
        odds = np.exp(eta - eta.max(axis=0))
        mean = odds / odds.sum(axis=0)
        return weights * ((y == np.arange(3)[:, None]) - mean), weights * mean * (1 - mean)
    if case.family == "binomial":
        events, others = _binomial_ratios(case.link, eta)
        return weights * (y * events - (1 - y) * others), weights * events * others
    mean, slope = _mean_and_slope(case, eta)
    if case.family == "negative binomial":
        variance = mean + case.parameter * mean**2
    else:
        variance = mean ** _VARIANCE_POWERS.get(
            case.family, 0 if case.family == "responses" else case.parameter
        )
    return weights * (y - mean) * slope / variance, weights * slope**2 / variance


def _residual_ranges(case, weights, eta, error):
    """Return the least and the greatest residual of each row, over η within `error`."""
    low, high = edges(case)
    at, curvature = derivatives(case, weights, eta)
    if case.family in ("cox", "multinomial"):
        return at - 2 * curvature * error.max(), at + 2 * curvature * error.max()
    near = np.maximum(error, 1e-8 * _unit_near_edge(case, weights))
    on_low, on_high = eta - near <= low, eta + near >= high
    sides = np.where(on_low, eta, eta - error), np.where(on_high, eta, eta + error)
    ends = np.array([at, *(derivatives(case, weights, side)[0] for side in sides)])
    return np.where(on_high, -np.inf, ends.min(axis=0)), np.where(on_low, np.inf, ends.max(axis=0))


def _slope(penalty, size, level):
    if isinstance(penalty, penreg.MCP | penreg.GroupMCP):
        return np.maximum(level - size / penalty.gamma, 0)
    if isinstance(penalty, penreg.SCAD):
        return np.clip((penalty.gamma * level - size) / (penalty.gamma - 1), 0, level)
    if isinstance(penalty, penreg.LogPenalty):
        return level / (size + 1 / penalty.delta)
    if isinstance(penalty, penreg.GemanReynolds):
        return level / penalty.delta / (size + 1 / penalty.delta) ** 2
    return level


def _unit_near_edge(case, weights):
    """Return the unit of η in which the manual measures nearness to an edge."""
    if np.isinf(edges(case)).all():
        return 0
    mean, exponent = weights @ case.y, case.link_exponent()
    if case.family == "binomial":
        rooms = {"log": -np.log(mean), "logc": -np.log1p(-mean)}
        return min(rooms.get(case.link, min(mean, 1 - mean)), 1)
    return abs(exponent) * mean**exponent if exponent else 1 / (1 + case.parameter * mean)


class Conditions:
    """The optimality conditions of one fit, with a row of each array for each output."""

    def __init__(self, case, lam, params, adaptive_weights=None):
        self.case, X, options = case, case.X.astype(LONG), case.options
        p, self.weights = X.shape[1], case.weights.astype(LONG) / case.weights.sum()
        params = np.asarray(params, dtype=LONG).reshape(-1, p + (case.family != "cox"))
        self.slopes, offset = params[:, -p:], 0 if case.offset is None else case.offset
        self.eta = offset + params[:, :-p].sum(axis=1, keepdims=True) + self.slopes @ X.T
        self.varies, centred = np.ptp(X, axis=0) > 0, X - self.weights @ X
        spread = np.where(self.varies, np.sqrt(self.weights @ centred**2), 1)
        scale = spread if options["standardize"] else 1
        self.Z, self.beta = centred * self.varies / scale, self.slopes * scale
        lengths = np.sqrt(1 + ((centred / spread) ** 2).sum(axis=1))
        largest = np.abs(self.eta @ self.weights).max() + np.abs(self.slopes * spread).sum()
        if case.family in ("gaussian", "responses") and case.link == "identity":
            largest += np.abs(self.weights @ case.y**2).max() ** 0.5
        self.error = 1e-10 * (lengths * (largest + 1e-3 * (case.link == "log")) + np.abs(offset))
        self.error = self.error + 1e-14 * np.abs(self.slopes) @ np.abs(X.T)
        self._set_penalty(lam, adaptive_weights, offset)

    def _set_penalty(self, lam, adaptive_weights, offset):
        case, penalty, (outputs, p) = self.case, self.case.penalty, self.beta.shape
        convention = case.options.get("convention", penalty.default_convention)
        factors, share = case.options.get("penalty_factor", np.ones(p)), penalty.l1_share
        factors = factors / factors.mean() if convention == "glmnet" else factors
        level, ridge = lam * share * factors * np.ones((outputs, 1)), lam * (1 - share) * factors
        linear = case.link == "identity" and case.family in ("gaussian", "responses")
        if convention == "glmnet" and linear and outputs == 1:
            rest = case.y - offset
            ridge = ridge / np.sqrt(self.weights @ (rest - self.weights @ rest) ** 2)
        columns = np.array(penalty.groups) if penalty.grouped else np.arange(p)
        if penalty.grouped:
            level = level * np.sqrt(np.bincount(columns, self.varies)[columns])
        if adaptive_weights is not None:
            level = np.where(factors > 0, level * adaptive_weights.reshape(p, -1).T, 0)
        self.groups = columns * outputs + np.arange(outputs)[:, None] * (
            not case.options.get("grouped")
        )
        squares = np.zeros(self.groups.max() + 1, LONG)
        np.add.at(squares, self.groups, self.beta**2)
        self.sizes, rescale = np.sqrt(squares)[self.groups], 1
        if convention == "ncvreg" and not linear and not case.options.get("grouped"):
            (low, high), eta = edges(case), self.eta
            if np.isfinite([low, high]).any():
                near = 1e-7 * _unit_near_edge(case, self.weights)
                eta = np.clip(eta, low + near, high - near)
            rescale = derivatives(case, self.weights, eta)[1] @ self.Z**2
        self.held = _slope(penalty, rescale * self.sizes, level) * np.ones(self.beta.shape)
        self.lam, direction = lam, self.beta / np.where(self.sizes > 0, self.sizes, 1)
        self.gradient = np.where(self.sizes > 0, self.held, 0) * direction
        self.gradient = self.gradient + ridge * rescale * self.beta

    def _at_bounds(self):
        lower, upper = self.case.options.get("bounds", (-np.inf, np.inf))
        return (np.isclose(self.slopes, bound, rtol=1e-12, atol=0) for bound in (lower, upper))

    def excess(self):
        """Return the largest violation over the one allowed, at the best of the residuals."""
        case, outputs = self.case, len(self.beta)
        low, high = edges(case)
        lower, upper = case.options.get("bounds", (-np.inf, np.inf))
        inside = np.all((low <= self.eta) & (self.eta <= high))
        if not inside or np.any((self.slopes < lower) | (self.slopes > upper)):
            return np.inf
        least, most = _residual_ranges(case, self.weights, self.eta, self.error)
        residual = derivatives(case, self.weights, self.eta)[0]
        # The residuals that are far from fixed are solved for. The others widen the allowance.
        typical = np.abs(residual[np.isfinite(most - least)]).sum()
        loose = (most - least > 1e-8 * typical)[0] & (outputs == 1) & (case.family != "cox")
        Z = np.column_stack([self.Z, np.full(len(self.Z), case.family != "cox")])
        fixed, play = np.where(loose, 0, residual), np.where(loose, 0, most - least)
        allowed = OF_LAM * self.lam + (OF_TERMS * np.abs(fixed) + play) @ np.abs(Z) + 1e-300
        push = fixed @ Z - np.pad(self.gradient, [(0, 0), (0, 1)])

        # What the penalty and the bounds can absorb of the push on each coefficient.
        at_lower, at_upper = self._at_bounds()
        zero = (self.sizes == 0) & (np.bincount(self.groups.ravel())[self.groups] > 1)
        width = np.where(self.sizes == 0, self.held, 0)
        below, above = (
            np.pad(np.where(blocked, np.inf, width), [(0, 0), (0, 1)])
            for blocked in (at_lower, at_upper)
        )
        balls = [np.pad(self.groups == k, [(0, 0), (0, 1)]) for k in np.unique(self.groups[zero])]
        rows, limits = Z[loose].T, (least[0, loose], most[0, loose])
        cuts = []
        for _ in range(100):
            total, slack = push, allowed
            if loose.any():
                solved = _best_residuals(
                    rows, limits, push[0], -below[0], above[0], allowed[0], cuts
                )
                total = push + rows @ solved
                slack = allowed + OF_TERMS * np.abs(rows) @ np.abs(solved)
            worst = float((np.maximum(total - above, -below - total) / slack).max())
            known = len(cuts)
            for ball in balls:
                size, radius = np.sqrt((total[ball] ** 2).sum()), above[ball][0]
                if (over := float((size - radius) / slack[ball].max())) > 1:
                    cuts.append(((total * ball / size)[0], radius))
                worst = max(worst, over)
            if len(cuts) == known or not loose.any():
                break
        return worst

    def has_no_finite_optimum(self):
        """Say whether some direction within the bounds lowers an unpenalized loss for ever."""
        case, y, (outputs, p) = self.case, self.case.y, self.beta.shape
        Z = np.column_stack([self.Z / np.abs(self.Z).max(axis=0).clip(1e-300), np.ones(len(y))])
        Z, level = Z.astype(float), np.zeros((0, outputs * (p + 1)))
        if case.family == "cox":
            event, other = np.nonzero((y[:, 1:] > 0) & (y[:, :1] <= y[:, 0]))
            rising = Z[event] - Z[other]
        elif case.family == "multinomial":
            gains = np.eye(3)[y][:, None] - np.eye(3)
            rising = (gains[..., None] * Z[:, None, None]).reshape(3 * len(y), -1)
        else:
            signs = np.zeros(len(y))
            if case.family == "binomial":
                ends = {"log": (-1, 0), "logc": (0, -1), "identity": (0, 0)}.get(case.link, (-1, 1))
                signs = ends[0] * (y == 0) + ends[1] * (y == 1)
            elif case.family != "gaussian" and case.link in ("log", "canonical"):
                signs = -1.0 * (y == 0)
            rising, level = Z[signs != 0] * signs[signs != 0, None], Z[signs == 0]
        if not len(rising):
            return False
        lower, upper = case.options.get("bounds", (np.full(p, -np.inf), np.full(p, np.inf)))
        ways = np.tile(np.append(np.isinf([lower, upper]), [[1], [1]], axis=1), outputs).T * [-1, 1]
        best = linprog(-rising.sum(axis=0), -rising, 0 * rising[:, 0], level, 0 * level[:, 0], ways)
        return bool(best.status == 0 and -best.fun > 1e-3)


def _best_residuals(rows, limits, push, below, above, allowed, cuts):
    """Return the loose residuals, within their limits, that leave the least squared violation."""
    for direction, radius in cuts:
        rows, push = (
            np.vstack([rows, direction @ rows[: len(direction)]]),
            np.append(push, direction @ push[: len(direction)]),
        )
        below, above = np.append(below, -np.inf), np.append(above, radius)
        allowed = np.append(allowed, allowed[: len(direction)][direction != 0].max())
    allowed = np.maximum(allowed, 1e-12 * allowed.max())
    free = np.flatnonzero(below < above)
    matrix = np.hstack([rows, -np.eye(len(push))[:, free]]) / allowed[:, None]
    sizes = np.sqrt((matrix**2).sum(axis=0))
    low, high = (
        np.append(*pair) * sizes for pair in zip(limits, (below[free], above[free]), strict=True)
    )
    # Counting from a point within the limits keeps the digits of a narrow range.
    origin = np.clip(0, low, high)
    problem = matrix / sizes, -push / allowed - matrix / sizes @ origin
    bounds = (
        (low - origin).astype(float),
        np.maximum((high - origin).astype(float), (low - origin).astype(float) + 1e-9),
    )
    found = lsq_linear(
        *(part.astype(float) for part in problem), bounds, "bvls", tol=1e-15, max_iter=2000
    ).x
    return ((origin + found) / sizes)[: rows.shape[1]]
