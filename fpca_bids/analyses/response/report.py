"""The report's section on the responses of one run, or of a person's combined runs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fpca_bids.analyses.response import charts, outputs
from fpca_bids.analyses.response.explorer import explorer
from fpca_bids.analyses.response.method.data_share import CLEAR_T, LOW_SHARE
from fpca_bids.analyses.response.method.design import FILTERED
from fpca_bids.analyses.response.method.responses import CLEAR_Z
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
from fpca_bids.reporting.wording import counted, number, shortened, with_minus

TITLE = "Responses"
PER_SECOND = (
    "A curve is the response to an event without duration, or to each second of a longer one."
)

_MOST_DRAWN, _PEAKS_DRAWN = 10, 3
_MOST_UNFOLDED = 6
_RULE = "a false discovery rate of 5%"
_BAND = "Bands are 95% credible intervals for each time on its own."


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Show the curves first. A run that went into a combined result shows only its checks."""
    rows, peaks = rows_of(record, outputs.METRICS), rows_of(record, outputs.PEAKS)
    peaks.sort(key=lambda peak: -peak["z"])
    curves, maps = record.table(outputs.PEAK_CURVES), Maps(record, "response", meshes)
    if not maps.domain.names:  # coordinates get true minus signs, and names stay as they are
        curves["place"] = np.array([with_minus(place) for place in curves["place"]])
        peaks = [peak | {"place": with_minus(peak["place"])} for peak in peaks]
    blocks: list[Block] = [Paragraph(_finding(record, rows, peaks[0], maps.noun), "finding")]
    if band := record.summary.get("PassBand"):
        blocks.append(Paragraph(f"The series were {band}, {FILTERED}", "advice"))
    table = _summary_table(rows, maps.noun)
    if _was_combined(record):
        return Section(TITLE, [*blocks, table, *_held_out(record, maps)])
    # Of those that respond, the contrasts that were asked for come first, and then the strongest.
    conditions, units = record.summary["Conditions"], record.summary["Units"]
    ranked = sorted(
        rows, key=lambda r: (not r["n_significant"], r["name"] in conditions, -r["max_z"])
    )
    blocks += [
        *maps.advice(),
        _peak_curves(ranked, peaks, curves, units),
        *_conditions_compared(record, peaks, curves),
        table,
        *_latency_map(ranked[0], maps),
        _peak_table(peaks, units),
        eigenfunction_figure(record, "this brain's"),
        *_held_out(record, maps),
    ]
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
    lead = f"{count} of {len(rows)} conditions and contrasts show{'s' if count == 1 else ''}"
    if len(rows) == 1:
        lead = f"The condition {peak['name']} shows"
    which = f" that to {peak['name']}" if len(rows) > 1 else ""
    sentences = [
        f"{lead} a response at {_RULE} ({source}). The clearest is{which} at {peak['place']} "
        f"(z = {number(peak['z'], '.1f')})."
    ]
    if np.isfinite(peak["latency"]):
        sentences.append(
            f"It reaches {number(peak['height'], '.2g')} ({record.summary['Units']}) after "
            f"{peak['latency']:.1f} s and is {peak['width']:.1f} s wide; {peak['data_share']:.0%} "
            "of that curve is data, and the rest is prior."
        )
    if (scores := record.summary.get("HeldOutR2")) and not record.summary["HeldOutCaveat"]:
        ours, canonical = (number(scores[m]["Best"], ".0%") for m in ("response", "canonical"))
        sentences.append(
            f"In the best {noun} the curves predict {ours} of the variance of held-out scans, and "
            f"the canonical response {canonical}."
        )
    return " ".join(sentences)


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
        caption = _BAND if len(sets[0][1]) <= charts.MOST_BANDS else PER_SECOND
        yield Figure("The conditions at the strongest peaks", [picture], caption)


def _summary_table(rows: Sequence[Row], noun: str) -> Table:
    """Make a row for each condition and contrast."""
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
    ]
    caption = (
        f"Latency, width and data share are medians over the responding {noun}. The data share is "
        "how much of a curve is data and not prior: at 25% the data settle about its size alone. "
        "The design's share is what a clear response would have; jittered events give about 80%."
    )
    return Table.of("Conditions and contrasts", columns, caption, len(rows) > _MOST_UNFOLDED)


def _peak_curves(rows: Sequence[Row], peaks: Sequence[Row], curves: Columns, units: str) -> Figure:
    """Draw each of the leading `rows` at its strongest peak, or a lone one at several."""
    sets = []
    for row in rows[:_MOST_DRAWN]:
        own = [peak for peak in peaks if peak["name"] == row["name"]]
        for peak in own[: _PEAKS_DRAWN if len(rows) == 1 else 1]:
            verdict = "" if row["n_significant"] else " (n.s.)"
            title = (
                f"{shortened(row['name'], 20)}\n{shortened(peak['place'], 22)}\n"
                f"z = {number(peak['z'], '.1f')}{verdict}"
            )
            curve = replace(_curve(curves, row["name"], peak["place"]), label="estimated response")
            sets.append((title, [curve]))
    caption = (
        f"{PER_SECOND} {_BAND} Peaks were picked for being high, so they overstate the height."
    )
    if not all(row["n_significant"] for row in rows[:_MOST_DRAWN]):
        caption += f" A curve marked n.s. does not pass {_RULE}, and may be noise."
    if len(rows) > _MOST_DRAWN:
        caption += f" The other {len(rows) - _MOST_DRAWN} are in the file of curves at the peaks."
    return Figure("Curves at the peaks", [charts.curve_panels(sets, units, True)], caption)


def _latency_map(row: Row, maps: Maps) -> Iterator[Figure]:
    """Show when one condition's or contrast's response peaks, wherever it is clear."""
    z, latency = (
        maps.read(output, contrast=row["contrast"])[:, 0] for output in (outputs.Z, outputs.LATENCY)
    )
    timed = (z >= row["fdr_threshold"]) & (latency > 0)
    if not timed.any():
        return
    low, high = np.quantile(latency[timed], [0.05, 0.95]) + np.array([-0.5, 0.5])
    look = {"style": "sequential", "limits": (low, high), "threshold": 0.01, "unit": "latency (s)"}
    title = f"Latency of {row['name']}"
    caption = (
        "The seconds to the curve's peak or trough. Latency and width mean nothing without a clear "
        f"response, so the map is blank below z = {max(row['fdr_threshold'], CLEAR_Z):.2f}."
    )
    yield from figure(
        title, [maps.picture(np.where(timed, latency, np.nan), title, **look)], caption
    )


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


def _held_out(record: Record, maps: Maps) -> Iterator[Block]:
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
    picture = charts.held_out({name: maps.read(outputs.R2, model=name)[:, 0] for name in scores})
    caption = f"{sentences} Above the line, the estimated responses predict better."
    yield Figure("Prediction of held-out scans", [picture], caption)
