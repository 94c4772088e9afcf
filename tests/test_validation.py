from dataclasses import replace

import pytest

from validation.cases import all_cases
from validation.compare import PASSING, differences, verdict
from validation.references import recorded

CASES = {f"{case.package} {case.name}": case for case in all_cases()}


@pytest.mark.parametrize("name", CASES)
def test_r_agrees(name):
    reference = recorded(CASES[name])
    assert reference is not None, "Record it: python -m validation --record"
    found = differences(CASES[name], reference.outputs)
    assert verdict(found) in PASSING, found


def test_a_wrong_convention_is_caught():
    case = CASES["glmnet gaussian tall enet"]
    wrong = replace(case, options=case.options | {"convention": "plain"})
    assert verdict(differences(wrong, recorded(case).outputs)) == "DIFFERS"


def test_a_record_is_for_one_call_on_one_data_set():
    case = CASES["glmnet gaussian tall enet"]
    assert recorded(replace(case, data=case.data.having("weights"))) is None
    assert recorded(replace(case, arguments="alpha = 0.5")) is None
