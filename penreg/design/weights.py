"""The two meanings of weights: counts of repeated rows, and precisions."""

from typing import Any

import numpy as np

from penreg.arrays import Vector
from penreg.errors import WarnOnce

NAMED_WEIGHTS = {"freq_weights": "frequency", "var_weights": "precision"}


def with_weight_type(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with `freq_weights` or `var_weights` as `weights` and a `weight_type`."""
    given = [name for name in ("weights", *NAMED_WEIGHTS) if options.get(name) is not None]
    if len(given) > 1:
        raise ValueError(
            f"Give {given[0]}= or {given[1]}=, not both. If the rows have counts and precisions, "
            "repeat the rows and give the precisions as var_weights=."
        )
    rest = {name: value for name, value in options.items() if name not in NAMED_WEIGHTS}
    if not given or given[0] == "weights":
        return rest
    meaning = NAMED_WEIGHTS[given[0]]
    if options.get("weight_type") not in (None, meaning):
        raise ValueError(f"{given[0]}= says what the weights mean. Leave weight_type= out.")
    return rest | {"weights": options[given[0]], "weight_type": meaning}


def counts_rows(weights: Vector | None, weight_type: str | None) -> bool:
    """Return whether the weights count repeated rows. Without a `weight_type`, whole numbers do."""
    if weight_type is not None:
        return weight_type == "frequency"
    return weights is not None and bool(np.all(weights == np.round(weights)))


def guess_warning(weight_type: str | None, size: float, rows: int) -> WarnOnce:
    """Return the warning, if one is due, that so many `rows` were guessed to count `size`."""
    if weight_type is not None or size == rows:
        return WarnOnce()
    return WarnOnce(
        "The weights are whole numbers, so they are taken as counts of repeated rows: n is "
        f"{size:,.0f}, and not {rows:,}. Standard errors, information criteria and the folds of "
        "cross-validation depend on that. Say which you mean: freq_weights= for counts, or "
        "var_weights= for precisions such as populations (or set weight_type=)."
    )
