"""Time a cross-validated fit of `y ~ .` on 20,000 columns beside the same fit from arrays."""

import pandas as pd

import penreg
from benchmarks.peers import best_time
from benchmarks.workloads import SHAPES, simulate


def main():
    """Print the times and their ratios."""
    work = simulate(*SHAPES["wide"])
    names = [f"gene{j}" for j in range(work.X.shape[1])]
    frame = pd.DataFrame(work.X, columns=names).assign(y=work.y)
    models = {
        "arrays": lambda: penreg.SparseLM(work.y, work.X),
        "y ~ .": lambda: penreg.SparseLM.from_formula("y ~ .", frame),
        "spelled out": lambda: penreg.SparseLM.from_formula(f"y ~ {' + '.join(names)}", frame),
    }
    seconds = {}
    for name, model in models.items():
        seconds[name], _ = best_time(lambda model=model: model().fit(progress=False), 5)
        print(f"{name:12}{seconds[name]:8.3f} s{seconds[name] / seconds['arrays']:7.2f} x arrays")


if __name__ == "__main__":
    main()
