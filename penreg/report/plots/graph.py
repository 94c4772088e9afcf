"""The picture of a graphical model."""

import numpy as np
import pandas as pd

from penreg.report.plots.axes import Axes, axes, text

_MOST_NAMED = 60


def network(ax: Axes | None, partial: pd.DataFrame) -> Axes:
    """Draw variables on a circle, neighbours together, joined by their partial correlations."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

    ax, values, count = axes(ax, "", "", 5.2), partial.to_numpy(), len(partial)
    from matplotlib.collections import LineCollection

    tree = minimum_spanning_tree(csr_array(2 - np.abs(values)))
    order = depth_first_order(tree, 0, directed=False, return_predecessors=False)
    angles = 2 * np.pi * np.argsort(order) / count
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    i, j = np.nonzero(np.triu(values, 1))
    for sign, colour, name in ((1, "C0", "positive"), (-1, "C3", "negative")):
        if (own := np.sign(values[i, j]) == sign).any():
            ends, widths = (
                np.stack([places[i[own]], places[j[own]]], axis=1),
                0.3 + 7 * np.abs(values[i, j][own]),
            )
            ax.add_collection(
                LineCollection(list(ends), colors=colour, linewidths=widths, alpha=0.7, label=name)
            )
    ax.scatter(places[:, 0], places[:, 1], s=min(60, 1500 / count), color="0.2", zorder=3)
    for name, (x, y) in zip(partial.index, places if count <= _MOST_NAMED else [], strict=False):
        turn = np.degrees(np.arctan(y / x)) if count > 20 else 0
        side = "left" if x >= 0 else "right"
        ax.text(
            1.07 * x,
            1.07 * y,
            text(name, 20),
            ha=side,
            va="center",
            size="small",
            rotation=turn,
            rotation_mode="anchor",
        )
    if len(i):
        legend = ax.legend(
            title="partial correlation",
            frameon=False,
            fontsize="small",
            title_fontsize="small",
            loc="lower left",
        )
        for line in legend.get_lines():
            line.set_linewidth(2)
    ax.set(xlim=(-1.7, 1.5), ylim=(-1.35, 1.35), aspect="equal")
    ax.set_axis_off()
    return ax
