"""``python -m penreg.compile`` fills the cache of compiled code, as when an image is built."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import penreg
from penreg.kernels.jit import compile_from_now

_QUICK = {"n_lams": 5, "lam_min_ratio": 0.01, "progress": False}


def _regression(y: Any, X: Any, **options: Any) -> None:
    penreg.PenalizedGLM(y, X, **options).fit(cv=3, **_QUICK).summary()  # type: ignore[arg-type]


def _fits() -> Iterator[tuple[str, Callable[[], Any]]]:
    """Yield small fits that between them call the kernels, on the usual kinds of array."""
    rng = np.random.default_rng(0)
    X, wide = rng.normal(size=(300, 6)), rng.normal(size=(300, 1500))
    y, groups = X[:, 0] + rng.normal(size=300), np.arange(300) // 5
    classes, times = np.digitize(y, [-1, 1]), np.column_stack([np.exp(y), groups % 4 > 0])
    responses = {"gaussian": y, "binomial": y > 0, "multinomial": classes, "cox": times}
    for family, response in responses.items():
        for matrix in (X, np.asfortranarray(X)):
            yield family, partial(_regression, response, matrix, family=family)
    for penalty in ("lasso", penreg.GroupLasso(np.arange(6) // 2)):
        for family in ("negative_binomial", "ordinal"):
            yield family, partial(_regression, classes, X, family=family, penalty=penalty)
    sparse_groups = penreg.SparseGroupLasso(groups=np.arange(6) // 2)
    yield "other penalties", partial(_regression, y, X, penalty=sparse_groups)
    for matrix in (wide, np.asfortranarray(wide), sparse.csc_array(wide * (wide > 1.5))):
        yield "many columns", partial(_regression, y, matrix, penalty=penreg.ElasticNet(0.1))
    yield "many columns", partial(_regression, classes, wide, family="multinomial")
    for penalty in ("mcp", penreg.GroupLasso(np.arange(6) // 2)):
        yield "other penalties", partial(_regression, y > 0, X, family="binomial", penalty=penalty)
    grouped = penreg.SparseLM(y, wide, penalty=penreg.GroupLasso(np.arange(1500) // 5))
    yield "other penalties", partial(grouped.fit_path, n_lams=20, progress=False)
    models: list[Any] = [
        penreg.MixtureRegression(y, X, n_components=2),
        penreg.QGaussianLMM(y, X, groups=groups, penalty="lasso"),
        penreg.PenalizedGLMM.from_formula(
            "y ~ x + (1 | a) + (1 | b)",
            {"y": y > 0, "x": X[:, 0], "a": groups, "b": np.arange(300) % 5},
            family="binomial",
            penalty="lasso",
        ),
        penreg.ShadowLinear(y, X[:, :5], shadow=y + X[:, 5], penalty="lasso"),
        penreg.SparseDWD(classes, X),
        penreg.GraphicalLasso(np.column_stack([y, X])),
    ]
    for model in models:
        yield type(model).__name__, partial(model.fit, **_QUICK)
    yield "StepwiseGLM", penreg.StepwiseGLM(y > 0, X, family="binomial").fit
    yield "NonlocalGLM", partial(penreg.NonlocalGLM(y, X).fit, 1.0)


def main() -> None:
    """Compile the kernels of every model, and say how long each kind took."""
    compile_from_now()
    seconds: dict[str, float] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", penreg.PenregWarning)
        for name, fit in _fits():
            start = time.perf_counter()
            fit()
            seconds[name] = seconds.get(name, 0.0) + time.perf_counter() - start
    print("\n".join(f"{name}: {spent:.1f} s" for name, spent in seconds.items()))


if __name__ == "__main__":
    main()
