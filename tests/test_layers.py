import ast
from pathlib import Path

import penreg

ROOT = Path(penreg.__file__).parent
LAYERS = [
    "arrays errors checks parallel progress",
    "kernels",
    "design",
    "losses",
    "penalties",
    "solvers",
    "tuning",
    "estimation",
    "inference",
    "mixtures",
    "mixed shadow subsets ensembles segments graphs density thresholding distribution partitions",
    "report",
    "results",
    "saving",
    "models",
    "sklearn __init__",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}


def test_modules_import_no_later_layer():
    late = [
        (str(file.relative_to(ROOT)), node.module)
        for file in ROOT.rglob("*.py")
        for node in ast.parse(file.read_text("utf-8")).body
        if isinstance(node, ast.ImportFrom)
        and node.module.startswith("penreg.")
        and RANK[node.module.split(".")[1]]
        > RANK[file.relative_to(ROOT).parts[0].removesuffix(".py")]
    ]
    assert late == []
