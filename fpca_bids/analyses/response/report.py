"""The report's section on the responses of one run, or of a person's combined runs."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.analyses.response import charts, outputs
from fpca_bids.analyses.response.explorer import explorer
from fpca_bids.analyses.response.method.data_share import CLEAR_T, LOW_SHARE
from fpca_bids.config.faults import Problems
from fpca_bids.derivatives.records import Record, subject_records
from fpca_bids.reporting.blocks import (
    Block,
    Cell,
    Column,
    Figure,
    Filled,
    Paragraph,
    Section,
    Table,
)
from fpca_bids.reporting.maps import Maps, figure
from fpca_bids.reporting.saved_tables import Columns, Row, rows_of, where
from fpca_bids.reporting.sparklines import course_sparkline
from fpca_bids.reporting.wording import counted, number, shortened, with_minus

TITLE = "Responses"
PER_SECOND = (
    "A curve is the response to an event without duration, or to each second of a longer one."
)

_MOST_DETAILED = 6
_PEAKS_DRAWN = 3
_RULE = "a false discovery rate of 5%"
_BAND = "Bands are 95% credible intervals for each time on its own."


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Show the curves first. A run that went into a combined result shows only its numbers."""
    rows, peaks = rows_of(record, outputs.METRICS), rows_of(record, outputs.PEAKS)
    peaks.sort(key=lambda peak: -peak["z"])
    curves, maps = record.table(outputs.PEAK_CURVES), Maps(record, "response", meshes)
    if not maps.domain.names:  # coordinates get true minus signs, and names stay as they are
        curves["place"] = np.array([with_minus(place) for place in curves["place"]])
        peaks = [peak | {"place": with_minus(peak["place"])} for peak in peaks]
    blocks: list[Block] = [Paragraph(_finding(record, rows, peaks[0], maps.noun), "finding")]
    table = _summary_table(rows, peaks, curves, maps.noun)
    if _was_combined(record):
        return Section(TITLE, [*blocks, table, *_held_out(record, maps, brief=True)])
    blocks += [*maps.advice(), *_conditions_compared(record, peaks, curves), table]
    # Of those that respond, the contrasts that were asked for come first, and then the strongest.
    conditions = record.summary["Conditions"]
    ranked = sorted(
        rows, key=lambda r: (not r["n_significant"], r["name"] in conditions, -r["max_z"])
    )
    responding = [row for row in ranked if row["n_significant"]] or ranked[:1]
    for row in responding[:_MOST_DETAILED]:
        own = [peak for peak in peaks if peak["name"] == row["name"]]
        blocks += _details(record, row, own[:_PEAKS_DRAWN], curves, maps, row is not responding[0])
    blocks += [
        _peak_table(peaks, record.summary["Units"]),
        eigenfunction_figure(record, "this brain's"),
    ]
    blocks += _held_out(record, maps, brief=False)
    return Section(TITLE, blocks, explorer=explorer(ranked, maps) if maps.can_draw else None)


def eigenfunction_figure(record: Record, whose: str) -> Figure:
    """Show the eigenfunctions of a participant's or a group's record."""
    picture = charts.eigenfunctions(
        record.table(outputs.EIGENFUNCTIONS), record.summary["VarianceRatio"]
    )
    caption = (
        f"The functional principal components of {whose} clearest responses. The first is the "
        "typical response. The second usually moves it earlier or later, and the third narrows it "
        "or deepens its undershoot. Without clear responses they stay those of the prior."
    )
    return Figure("Eigenfunctions", [picture], caption)


def _was_combined(record: Record) -> bool:
    """Say whether a person's combined result holds this run."""
    if record.scope != "run":
        return False
    saved = subject_records(
        record.path.parents[2 + ("ses" in record.entities)], [record.subject], Problems()
    )
    return any(
        r.analysis == record.analysis and record.name in r.summary.get("Runs", ()) for r in saved
    )


def _finding(record: Record, rows: Sequence[Row], peak: Row, noun: str) -> str:
    """State how many responses were found, and describe the clearest."""
    source = counted(record.summary["Volumes"], "volume")
    if record.scope == "subject":
        source += f" in {len(record.summary['Runs'])} runs"
    count = sum(row["n_significant"] > 0 for row in rows)
    if not count:
        return f"None of the {noun} shows a response at {_RULE} ({source})."
    lead = f"Responses were found for {count} of {len(rows)} conditions and contrasts"
    if len(rows) == 1:
        lead = "Responses were found"
    sentences = (
        f"{lead}, at {_RULE} ({source}). The clearest is that to {peak['name']} at {peak['place']}"
    )
    sentences += f" (z = {number(peak['z'], '.1f')})."
    if np.isfinite(peak["latency"]):
        sentences += (
            f" It reaches {number(peak['height'], '.2g')} ({record.summary['Units']}) after "
            f"{peak['latency']:.1f} s and is {peak['width']:.1f} s wide; {peak['data_share']:.0%} "
            "of that curve is data, and the rest is prior."
        )
    return sentences


def _curve(curves: Columns, name: str, place: str) -> charts.Curve:
    """Pick one curve from the table of curves at the peaks."""
    own = where(where(curves, "name", name), "place", place)
    values, margin = own["curve"], 1.96 * own["sd"]
    return charts.Curve(name, own["time"], values, values - margin, values + margin)


def _conditions_compared(record: Record, peaks: Sequence[Row], curves: Columns) -> Iterator[Figure]:
    """Draw all conditions together at the strongest peaks."""
    sets = []
    for place in list(dict.fromkeys(peak["place"] for peak in peaks))[:_PEAKS_DRAWN]:
        there = set(where(curves, "place", place)["name"])
        names = [name for name in record.summary["Conditions"] if name in there]
        sets.append((shortened(place, 36), [_curve(curves, name, place) for name in names]))
    if len(sets[0][1]) > 1:
        picture = charts.curve_panels(sets, record.summary["Units"])
        caption = f"{PER_SECOND} {_BAND} They are left out for more than four conditions."
        yield Figure("The conditions at the strongest peaks", [picture], caption)


def _summary_table(rows: Sequence[Row], peaks: Sequence[Row], curves: Columns, noun: str) -> Table:
    """Make a row for each condition and contrast, with its curve at its strongest peak."""
    places = {peak["name"]: peak["place"] for peak in reversed(peaks)}
    best = [_curve(curves, row["name"], places[row["name"]]) for row in rows]
    lines = [
        course_sparkline(curve.times, curve.values, curve.label) if row["n_significant"] else None
        for row, curve in zip(rows, best, strict=True)
    ]
    shares = [row["design_data_share"] for row in rows]
    flagged = [
        Cell(s, flag="The prior shapes much of this" if s < LOW_SHARE else None) for s in shares
    ]
    columns: list[Filled] = [
        (Column("Response to"), [row["name"] for row in rows]),
        (
            Column(noun.capitalize(), help=f"Past {_RULE}"),
            [int(row["n_significant"]) for row in rows],
        ),
        (Column("Max z", ".1f"), [row["max_z"] for row in rows]),
        (Column("Latency (s)", ".1f"), [row["median_latency"] for row in rows]),
        (Column("Width (s)", ".1f"), [row["median_width"] for row in rows]),
        (Column("Data share", ".0%"), [row["median_data_share"] for row in rows]),
        (Column("Design's share", ".0%", f"For a response with t = {CLEAR_T}"), flagged),
        (Column("Curve at the strongest peak"), lines),
    ]
    caption = (
        f"Latency, width and data share are medians over the responding {noun}. The data share is "
        "how much of a curve is data and not prior: at 25% the data settle about its size alone. "
        "The design's share is what a clear response would have; jittered events give about 80%."
    )
    return Table.of("Conditions and contrasts", columns, caption)


def _details(
    record: Record, row: Row, peaks: Sequence[Row], curves: Columns, maps: Maps, compact: bool
) -> Iterator[Figure]:
    """Show one contrast's curves at its peaks, where it responds, and when."""
    name, label = row["name"], row["contrast"]
    sets = [
        (
            f"{shortened(p['place'])}, z = {number(p['z'], '.1f')}",
            [_curve(curves, name, p["place"])],
        )
        for p in peaks
    ]
    picture = charts.curve_panels(sets, record.summary["Units"], canonical=True)
    if not row["n_significant"]:
        caption = f"Nothing passes {_RULE}, so this curve may be noise. {_BAND}"
        yield Figure(f"{name}: the curve at the highest z", [picture], caption)
        return
    caption = (
        f"{PER_SECOND} {_BAND} Peaks were picked for being high, so they overstate the height."
    )
    yield Figure(f"{name}: curves at the peaks", [picture], caption)
    z, height, latency = (
        maps.read(output, contrast=label)[:, 0]
        for output in (outputs.Z, outputs.HEIGHT, outputs.LATENCY)
    )
    passed, threshold = z >= row["fdr_threshold"], row["fdr_threshold"]
    signed = np.where(passed, np.copysign(z, height), 0)
    pictures = [
        maps.picture(signed, f"z map of {name}", threshold=threshold, unit="z", compact=compact)
    ]
    if (timed := passed & (latency > 0)).any():
        low, high = np.quantile(latency[timed], [0.05, 0.95]) + np.array([-0.5, 0.5])
        look = {"style": "sequential", "limits": (low, high), "threshold": 0.01, "compact": compact}
        shown = np.where(timed, latency, np.nan)
        pictures.append(maps.picture(shown, f"Latency of {name}", unit="latency (s)", **look))
    caption = (
        f"First, z ≥ {threshold:.2f}, {_RULE}: warm where the curve rises and cool where it falls. "
        "Second, the seconds to the curve's peak or trough. Latency and width mean nothing where "
        "there is no clear response (z < 3.09), and are left blank there."
    )
    yield from figure(f"{name}: where and when", pictures, caption)


def _peak_table(peaks: Sequence[Row], units: str) -> Table:
    """List the peaks of all conditions and contrasts."""
    columns = {
        "name": Column("Response to"),
        "place": Column("Place"),
        "z": Column("z", ".1f"),
        "height": Column(f"Height ({units})", ".3g"),
        "latency": Column("Latency (s)", ".1f"),
        "width": Column("Width (s)", ".1f"),
        "data_share": Column("Data share", ".0%"),
    }
    filled = [(column, [peak[key] for peak in peaks]) for key, column in columns.items()]
    caption = f"Peaks past {_RULE}, at least 16 mm apart. Where none passes, the highest point."
    return Table.of("Peaks", filled, caption, folded=True)


def _held_out(record: Record, maps: Maps, brief: bool) -> Iterator[Block]:
    """Compare the estimated responses with the canonical one on held-out scans."""
    scores, caveat = record.summary.get("HeldOutR2"), record.summary.get("HeldOutCaveat", "")
    if not scores:
        yield from [Paragraph(caveat)] if caveat else ()
        return
    ours, canonical = (
        {key: number(value, ".1%") for key, value in scores[name].items()}
        for name in ("response", "canonical")
    )
    sentences = (
        f"Fitted to one half of the run, the estimated responses predict {ours['Best']} of the "
        f"variance in the other half, and the canonical response {canonical['Best']} (the median "
        f"of each model's best 2% of {maps.noun}). Over all {maps.noun} the means are "
        f"{ours['Mean']} and {canonical['Mean']}; below zero, a model fits noise. {caveat}"
    )
    if brief:
        yield Paragraph(sentences)
        return
    picture = charts.held_out({name: maps.read(outputs.R2, model=name)[:, 0] for name in scores})
    caption = f"{sentences} Above the line, the estimated responses predict better."
    yield Figure("Prediction of held-out scans", [picture], caption)
