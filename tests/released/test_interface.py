"""A program that was written against a release keeps working."""

import json
from pathlib import Path

import pytest

from tests.released.interface import attributes, signatures

RECORDS = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RECORDS, ids=lambda file: file.stem)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def breaks(old, new):
    """Say whether some call with the `old` arguments fails, or means something else, now."""
    if old is None or new is None:
        return old is not None
    positional = [one for one in old if not one.startswith("*")]
    added = {one.lstrip("*") for one in new} - {one.lstrip("*") for one in old}
    kept = {one.lstrip("*") for one in old} <= {one.lstrip("*") for one in new}
    in_order = new[: len(positional)] == positional
    return not (kept and in_order and all("=" in one for one in added))


def test_a_changed_order_default_or_requirement_is_a_break():
    old = ["y", "lam=1", "*cv=10"]
    assert not breaks(old, ["y", "lam=1", "cv=10", "*seed=0"])
    for new in (["lam=1", "y", "*cv=10"], ["y", "lam=1", "*cv=5"], [*old, "*seed"], old[:2]):
        assert breaks(old, new)


def test_every_name_and_argument_is_kept(released):
    now = signatures()
    calls = {name: old for name, old in released.items() if not name.startswith("fit ")}
    assert [name for name in calls if name not in now] == []
    assert [name for name, old in calls.items() if breaks(old, now[name])] == []


@pytest.mark.filterwarnings("ignore:The estimates of .* rest on under 10")
def test_every_attribute_of_a_fit_is_kept(released):
    fits = {name[4:]: old for name, old in released.items() if name.startswith("fit ")}
    lost = {name: set(old) - set(attributes(name)) for name, old in fits.items()}
    assert fits and not any(lost.values()), lost
