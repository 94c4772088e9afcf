import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import penreg
from penreg.design.memory import container_limits

lm = penreg.SparseLM.from_formula
NAMES = [f"v{k}" for k in range(5000)]


@pytest.fixture(scope="module")
def wide():
    values = np.random.default_rng(0).normal(size=(50, 5001))
    return pd.DataFrame(values, columns=[*NAMES, "y"])


TOO_LARGE = {
    "brackets": ("(" * 5000 + "v0" + ")" * 5000, "nested 5,000 deep.* limit is 100"),
    "calls": ("abs(" * 5000 + "v0" + ")" * 5000, "nested 5,000 deep.* limit is 100"),
    "signs": (f"I({'-' * 5000}v0)", "nested too deeply.* limit is 100"),
    "bs": ("bs(v0, df=10**6)", "1,000,000 columns.* limit is 5,000"),
    "ns": ("ns(v0, 1e6)", "1,000,000 columns.* limit is 5,000"),
    "cr": ("cr(v0, df=10**6)", "1,000,000 columns.* limit is 5,000"),
    "poly": ("poly(v0, 10^6, raw=T)", "1,000,000 columns.* limit is 5,000"),
    "cut": ("cut(v0, 10^6)", "1,000,000 columns.* limit is 5,000"),
    "range": ("I(v0 %in% 1:1e9)", "1,000,000,000 values.* limit is 1,000,000"),
    "product": ("*".join(NAMES[:30]), "1,073,741,823 columns.* limit is .* GB"),
    "power": (".**3", "20,833,337,500 columns.* limit is .* GB"),
    "factors": (":".join(f"I({name} > 0)" for name in NAMES[:30]), "30 categorical.* limit is 10"),
    "name": ("v" * 100_000, "no column"),
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_a_request_past_a_limit_is_refused_at_once(wide, kind):
    terms, message = TOO_LARGE[kind]
    with pytest.raises(ValueError, match=message) as refusal:
        lm(f"y ~ {terms}", wide)
    assert len(str(refusal.value)) < 500


def test_nesting_within_the_limit(five):
    assert lm(f"y ~ {'(' * 100}x{')' * 100}", five).exog_names == ["Intercept", "x"]


def test_a_factorial_design_may_cross_more_factors(wide):
    data = (wide.iloc[:, :11] > 0).assign(y=wide.y)
    assert len(lm(f"y ~ {'*'.join(NAMES[:11])}", data).exog_names) == 2**11


@pytest.mark.parametrize("count", [400, 5000])
def test_a_long_total_is_a_term(wide, count):
    model = lm(f"y ~ I({' + '.join(NAMES[:count])})", wide)
    assert_allclose(model.exog.iloc[:, -1], wide.iloc[:, :count].sum(axis=1))


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "1000"}),
        ("0::/unmounted", {"memory.max": "1000"}),
        ("3:cpu:/\n2:memory:/a", {"memory/a/memory.limit_in_bytes": "1000"}),
    ],
)
def test_a_containers_limit_is_found(tmp_path, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(container_limits(tmp_path)) == [1000]


LIMITED = """
import resource, numpy as np, pandas as pd, penreg
data = pd.DataFrame(np.zeros((20_000, 101))).rename(columns={0: "y"})
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))
penreg.SparseLM.from_formula("y ~ .^2", data)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
def test_the_limit_of_the_process_counts():
    run = subprocess.run([sys.executable, "-c", LIMITED], capture_output=True, text=True)
    assert "5,050 columns and take 0.8 GB. The limit is 0.5 GB" in run.stderr
