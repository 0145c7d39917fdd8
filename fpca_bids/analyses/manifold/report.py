"""The report's section on the seed map of a run, or of a person's runs together."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.analyses.manifold import outputs
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.geometry import Domain
from fpca_bids.formats.gifti import SIDES
from fpca_bids.reporting.blocks import Block, Column, Paragraph, Picture, Section, Table
from fpca_bids.reporting.charts import BLUE, GREEN, GREY, chart
from fpca_bids.reporting.explorer import Explorer, Layer, Line, Plot, PointCurves
from fpca_bids.reporting.maps import Maps, figure

_STRONG_R = 0.5


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Build the report's section from a saved seed map."""
    maps = Maps(record, "manifold", meshes)
    z, seed = maps.read(outputs.Z_MAP)[:, 0], maps.read(outputs.SEED)[:, 0] > 0
    # A seed that fills the mask leaves nothing else to describe.
    beyond = ~seed | seed.all()
    blocks: list[Block] = [
        Paragraph(_finding(record, z[beyond], maps.noun), "finding"),
        *maps.advice(),
        _table(maps, z, seed),
        *figure(
            "Connectivity with the seed",
            [maps.picture(z, "Map of Fisher's z", unit="Fisher z")],
            "Warm colours rise and fall with the seed, and cool ones against it. A z of 0.55 is a "
            "correlation of 0.5. It is not a test statistic, and the map is not thresholded.",
        ),
    ]
    if record.scope == "run":
        look = {"style": "labels", "colours": [GREEN]}
        spread = _series_and_spread(record, z[beyond], maps.noun)
        blocks += figure(
            "The seed",
            [maps.picture(seed, "The seed", **look), spread],
            "Check that the green patch is the region that you meant. Below, its cleaned series, "
            "with gaps where volumes were dropped, and the spread of z elsewhere. Spikes in the "
            "series, or a spread far to the right of 0, point to motion or breathing: see "
            "--confounds and --fd-threshold.",
        )
    explorer = _explorer(record, maps, z) if maps.can_draw else None
    return Section("Seed connectivity", blocks, explorer=explorer)


def _explorer(record: Record, maps: Maps, z: np.ndarray) -> Explorer:
    """Offer the z map (points,) for clicking, with the seed's series if it is of one run."""
    plots, curves = [], []
    if record.has(outputs.SEED_SERIES):
        series = record.table(outputs.SEED_SERIES)
        plots.append(Plot("the seed's series", "Time (s)", series["time"], series["seed"]))
        # In standard deviations, the regression of a series on the seed's has the slope r.
        standard = series["seed"] / np.nanstd(series["seed"])
        fit = [Line("Fit", np.tanh(z)[:, None], standard[None])]
        title = "What the seed predicts of the series"
        curves.append(PointCurves(title, "Time (s)", "Standard deviations", series["time"], fit))
    return Explorer(maps, "Map", [], [Layer("Connectivity", z, "Fisher z", plots=plots)], curves)


def _finding(record: Record, z: np.ndarray, noun: str) -> str:
    """Say how much of the brain follows or opposes the seed, and on how much data."""
    facts, strong = record.summary, np.arctanh(_STRONG_R)
    runs = f" in {facts['Runs']} runs" if facts["Runs"] > 1 else ""
    return (
        f"Outside the seed {facts['Seed']}, {np.mean(z > strong):.1%} of the {noun} follow it "
        f"with r above {_STRONG_R}, and {np.mean(z < -strong):.1%} oppose it as strongly. The map "
        f"rests on {facts['Volumes']:,} volumes{runs}, which keep {facts['DegreesOfFreedom']:,} "
        "degrees of freedom after cleaning."
    )


def _table(maps: Maps, z: np.ndarray, seed: np.ndarray) -> Table:
    """Tabulate the spread of z in each hemisphere and the subcortex."""
    headings = ("Part", maps.noun.capitalize(), "In the seed", "Median z")
    columns = [Column(text) for text in (*headings, "5th percentile", "95th percentile")]
    rows = [
        [name, len(own), int(seed[own].sum()), *np.percentile(z[own], [50, 5, 95])]
        for name, own in _parts(maps.domain)
        if len(own)
    ]
    caption = "The medial wall and other parts without a signal are not counted."
    return Table("Fisher's z by part of the brain", columns, rows, caption)


def _parts(domain: Domain) -> Iterator[tuple[str, np.ndarray]]:
    """Name each part of the brain, with its rows in the map."""
    for part in domain.geometry.surfaces:
        yield f"{SIDES[part.hemisphere].capitalize()} cortex", domain.rows(part)[0]
    if domain.geometry.volume is not None:
        yield "Subcortex", domain.rows(domain.geometry.volume)[0]


def _series_and_spread(record: Record, z: np.ndarray, noun: str) -> Picture:
    """Draw the seed's series beside a histogram of z outside the seed."""
    series = record.table(outputs.SEED_SERIES)
    with chart(1, 2, height=2.4, width_ratios=(5, 2)) as drawn:
        left, right = drawn.axes
        left.plot(series["time"], series["seed"], color=BLUE, marker=".", ms=2)
        left.set(title="The seed's series", xlabel="Time (s)", ylabel="Signal (image units)")
        right.hist(z, bins=60, color=GREY)
        right.axvline(0, color="black", lw=0.8)
        right.set(title="Outside the seed", xlabel="Fisher z", ylabel=noun.capitalize())
        return drawn.picture("The seed's series, and a histogram of z")
