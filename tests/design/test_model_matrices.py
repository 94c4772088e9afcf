import numpy as np
import pytest

from validation.formulas import DIFFERS, RECODED, SAME, WARNED, recorded, verdict

TABLES, CASES = recorded()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"])
def test_the_design_is_rs(case):
    result, reason = verdict(TABLES, case)
    assert result in (SAME, RECODED, WARNED), reason


@pytest.mark.parametrize("rows", ["training", "new"])
def test_a_small_difference_is_caught(rows):
    case = next(one for one in CASES if "ns(" in one["formula"] and one["new"])
    wrong = case[rows] | {"columns": (np.array(case[rows]["columns"]) * (1 + 1e-6)).tolist()}
    assert verdict(TABLES, case | {rows: wrong})[0] == DIFFERS
