"""The charts of regional PCA."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from fpca_bids.reporting.blocks import Picture
from fpca_bids.reporting.charts import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    by_component,
    chart,
    through_zero,
)
from fpca_bids.reporting.wording import shortened

MOST_CONDITIONS, MOST_NODES, MOST_REGIONS = 16, 4, 18
_EIGENVALUES_SHOWN, _MOST_DOTS = 10, 3000
_SHADED_CONDITIONS = 4
_MOST_LABELS = 80
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": 9}


@dataclass(frozen=True)
class SetView:
    """What is drawn of one region set."""

    title: str
    eigenvalues: np.ndarray
    bounds: np.ndarray
    """What the leading eigenvalues had to exceed; empty for the tested rule."""
    bound_name: str
    counted: np.ndarray
    """The ranks, from 0, of the components that count as nodes."""
    n_scree: float
    """The scree rule's count, where another rule decided; else NaN."""
    loadings: np.ndarray
    """(points, nodes)."""
    main_nodes: Sequence[int]
    """Where most of each region lies."""
    principal: np.ndarray
    """(points, up to 3) before rotation."""
    parts: Mapping[str, np.ndarray]
    """Each region's rows, by name."""


def decision(view: SetView) -> Picture:
    """Draw a set's scree plot beside its loadings, coloured by region."""
    with chart(1, 2, height=2.9, width_ratios=(1.2, 1)) as drawn:
        _scree(drawn.axes[0], view)
        _loadings(drawn.axes[1], view)
        return drawn.picture(f"Eigenvalues and loadings of {view.title}")


def _scree(axes: Any, view: SetView) -> None:
    """Plot the leading eigenvalues, and mark those that count as nodes."""
    values = view.eigenvalues[: max(_EIGENVALUES_SHOWN, view.counted[-1] + 4)]
    ranks, bounds = np.arange(1, len(values) + 1), view.bounds[: len(values)]
    axes.plot(ranks, values, "o-", color=GREY, markerfacecolor="white")
    axes.plot(
        ranks[view.counted],
        values[view.counted],
        "o",
        color=BLUE,
        markersize=8,
        label="Counted as a node",
    )
    if len(bounds):
        axes.plot(ranks[: len(bounds)], bounds, "--", color=ORANGE, lw=1, label=view.bound_name)
    if view.n_scree < len(values):
        axes.axvline(view.n_scree + 0.5, color=GREY, ls=":", label="Where the scree rule cuts")
    by_component(axes)
    axes.set(title="Scree plot", ylabel="Eigenvalue", ylim=(0, 1.1 * values[0]))
    axes.legend(loc="upper right", fontsize=9)


def _loadings(axes: Any, view: SetView) -> None:
    """Plot each point's loadings on two components."""
    rotated = view.loadings.shape[1] > 1
    # The two nodes that hold the most regions, as those show a split best.
    held = [node for node, _ in Counter(view.main_nodes).most_common()]
    across, up = sorted(list(dict.fromkeys([*held, 1, 2]))[:2])
    places = view.loadings if rotated else np.pad(view.principal, ((0, 0), (0, 1)))
    places = places[:, [across - 1, up - 1]]
    names = sorted(view.parts, key=lambda name: -len(view.parts[name]))
    named = names if len(names) <= len(COLOURS) else names[: len(COLOURS) - 1]
    colours = dict(zip([name for name in view.parts if name in named], COLOURS, strict=False))
    paint = np.tile(to_rgb(GREY), (len(places), 1))
    for name, colour in colours.items():
        paint[view.parts[name]] = to_rgb(colour)
    # In a fixed random order, so that no region hides another.
    dots = np.random.default_rng(0).permutation(len(places))[:_MOST_DOTS]
    size = np.clip(3000 / len(dots), 4, 22)
    axes.scatter(*places[dots].T, s=size, c=paint[dots], alpha=0.7, linewidths=0)
    through_zero(axes)
    axes.update_datalim([(0, 0), (1, 0.5), (0, -0.2)])
    second = f"Loading on node {up}" if rotated else "On component 2 (not a node)"
    axes.set(title="Loadings by region", xlabel=f"Loading on node {across}", ylabel=second)
    key = [(shortened(name), colour) for name, colour in colours.items()]
    if len(named) < len(names):
        key.append((f"{len(names) - len(named)} smaller regions", GREY))
    axes.legend([Patch(color=colour) for _, colour in key], [name for name, _ in key], **_BESIDE)


def responses(table: Mapping[str, np.ndarray], conditions: Sequence[str], title: str) -> Picture:
    """Draw each node's mean response to each condition, from one set's saved rows."""
    n_nodes = min(int(table["node"].max()), MOST_NODES)
    with chart(1, max(n_nodes, 2), height=2.5, sharey=True) as drawn:
        for node, axes in enumerate(drawn.axes[:n_nodes], start=1):
            lines = []
            for index, condition in enumerate(conditions):
                rows = (table["node"] == node) & (table["condition"] == condition)
                time, mean, error = (table[key][rows] for key in ("time", "mean", "standard_error"))
                lap, turn = divmod(index, len(COLOURS))
                lines += axes.plot(time, mean, "--" if lap else "-", color=COLOURS[turn], lw=1.4)
                if len(conditions) <= _SHADED_CONDITIONS:
                    band = {"color": COLOURS[turn], "alpha": 0.15, "lw": 0}
                    axes.fill_between(time, mean - error, mean + error, **band)
            axes.axvline(0, color=GREY, lw=0.6, zorder=0)
            axes.set(title=f"Response of node {node}", xlabel="Time after the event (s)")
        drawn.axes[0].set_ylabel("Standard deviations")
        last = drawn.axes[-1]
        place = _BESIDE if n_nodes > 1 else {"loc": "upper left", "fontsize": 9}
        if n_nodes == 1:
            last.set_axis_off()
        last.legend(lines, list(map(shortened, conditions)), ncols=1 + (len(lines) > 8), **place)
        return drawn.picture(f"Mean responses of {title}")


def overview(
    cells: Mapping[tuple[str, str], tuple[str, Any]], names: Sequence[str], key: Mapping[str, Any]
) -> Picture:
    """Draw a lower triangle of regions. `cells` hold a text and a colour; `key` is the legend."""
    position = {name: index for index, name in enumerate(names)}
    image = np.ones((len(names), len(names), 3))
    image[np.tril_indices(len(names))] = 0.955
    margin = 0.05 * max(len(shortened(name)) for name in names)
    with chart(height=0.7 + margin + 0.25 * len(names)) as drawn:
        axes = drawn.axes
        for pair, (text, colour) in cells.items():
            if all(name in position for name in pair):
                column, row = sorted(position[name] for name in pair)
                image[row, column] = to_rgb(colour)
                axes.text(column, row, text, ha="center", va="center", fontsize=8.5)
        axes.pcolormesh(*[np.arange(len(names))] * 2, image, edgecolors="white", linewidth=1)
        labels = list(map(shortened, names))
        axes.set_xticks(range(len(names)), labels, rotation=40, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(names)), labels)
        axes.invert_yaxis()
        axes.set_xlim(-0.5, max(len(names), 12) + 1.5)
        axes.tick_params(length=0, labelsize=9)
        axes.spines[:].set_visible(False)
        patches = [Patch(color=colour) for colour in (*key.values(), "0.955")]
        axes.legend(patches, [*key, "Not analysed"], loc="upper right", fontsize=9)
        return drawn.picture("Nodes of each region and pair of regions")


def most_paired(cells: Mapping[tuple[str, str], Any], names: Sequence[str]) -> list[str]:
    """Choose the `names` that an overview has room for: those in the most cells."""
    uses = Counter(name for pair in cells for name in pair)
    chosen = set(sorted(names, key=lambda name: -uses[name])[:MOST_REGIONS])
    return [name for name in names if name in chosen]


def heat_map(names: Sequence[str], matrix: np.ndarray, unit: str, signed: bool = True) -> Picture:
    """Draw a value for each two regions (regions, regions), from -1 or 0 up to 1."""
    labelled = len(names) <= _MOST_LABELS
    with chart(height=float(np.clip(2.5 + 0.2 * len(names), 3.5, 9))) as drawn:
        look = {"cmap": "RdBu_r", "vmin": -1} if signed else {"cmap": "Blues", "vmin": 0}
        image = drawn.axes.imshow(matrix, vmax=1, interpolation="nearest", **look)
        drawn.figure.colorbar(image, label=unit, shrink=0.7)
        labels = [shortened(name) for name in names] if labelled else []
        drawn.axes.set_xticks(range(len(labels)), labels, rotation=90)
        drawn.axes.set_yticks(range(len(labels)), labels)
        drawn.axes.tick_params(length=0, labelsize=9 if len(names) < 30 else 6)
        drawn.axes.spines[:].set_visible(False)
        return drawn.picture(f"{unit} of each two regions")


def distances(distance: np.ndarray, n_components: np.ndarray) -> Picture:
    """Plot the distances (pairs,) in mm of pairs with one node, two and more."""
    with chart(height=2.3) as drawn:
        axes, rng = drawn.axes, np.random.default_rng(0)
        for count, colour in ((1, BLUE), (2, ORANGE), (3, GREY)):
            own = distance[(np.minimum(n_components, 3) == count) & np.isfinite(distance)]
            if len(own):
                heights = count + rng.uniform(-0.25, 0.25, len(own))
                axes.scatter(own, heights, s=14, color=colour, alpha=0.5, linewidths=0)
                axes.vlines(np.median(own), count - 0.38, count + 0.38, color="black")
        axes.set_yticks((1, 2, 3), ("One node", "Two nodes", "More"))
        axes.set(xlabel="Distance between centres of mass (mm)", xlim=(0, None), ylim=(3.5, 0.5))
        return drawn.picture("Distances of pairs, by their number of nodes")
