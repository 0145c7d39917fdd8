"""Pooling the region sets of many runs, and saving the result."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fpca_bids.analyses.regional import outputs as run_outputs
from fpca_bids.analyses.regional.group import outputs
from fpca_bids.analyses.regional.method.pooling import (
    Verdict,
    combine_verdicts,
    one_by_scree,
    pair_matrix,
    subject_distance_test,
    tally,
)
from fpca_bids.analyses.regional.method.summaries import distance_test
from fpca_bids.analyses.regional.saving import table_of
from fpca_bids.derivatives.cohorts import by_person
from fpca_bids.derivatives.destination import Destination
from fpca_bids.derivatives.records import Record
from fpca_bids.derivatives.writer import Writer
from fpca_bids.formats.tables import listing

_LEVELS = ("single", "homologues", "pair", "control", "named", "all")

_LARGEST_R = 1 - 1e-7

_Table = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class _Finding:
    """One region set of one run or person: its regions, its levels and its count of nodes."""

    names: tuple[str, ...]
    levels: frozenset[str]
    verdict: Verdict


def pool_region_sets(
    records: Sequence[Record], tables: Sequence[Path], destination: Destination
) -> None:
    """Pool the runs' counts of nodes and save them. `tables` only renew the cache."""
    of_tables = bool(records[0].summary.get("RegionTable"))
    named = of_tables or bool(records[0].settings["atlas"])
    metrics = {record.name: _metrics(record) for record in records}
    people = {
        f"sub-{subject}": _person([list(_findings(r, metrics[r.name])) for r in runs], named)
        for subject, runs in by_person(records).items()
    }
    pairs = table_of(outputs.PAIRS.columns, _pair_rows(people))
    with Writer(destination) as writer:
        if empty := [name for name, table in metrics.items() if not len(table["set"])]:
            writer.notes.append(f"These runs have no region and add nothing: {listing(empty)}.")
        writer.history += _sentences(len(people), named, of_tables, len(records) > len(people))
        writer.summary.update(Subjects=len(people), Runs=len(records), Named=named)
        rules = {
            record.summary.get("CountRule", record.settings["count_rule"]) for record in records
        }
        writer.summary.update(RegionTable=of_tables, CountRules=sorted(rules))
        if len(rules) > 1:
            writer.notes.append(
                "Some runs had no mesh, and their nodes were counted by the scree rule instead of "
                "the tested one. Run them again with --mesh."
            )
        if of_tables:
            writer.table(outputs.CORRELATIONS, _mean_correlations(records))
        writer.table(outputs.METRICS, _stacked(records, metrics))
        writer.table(outputs.LEVELS, table_of(outputs.LEVELS.columns, _level_rows(people)))
        if named:
            writer.table(outputs.COUNTS, table_of(outputs.COUNTS.columns, _count_rows(people)))
        writer.table(outputs.PAIRS, pairs)
        writer.table(outputs.DISTANCE_TEST, _distance_tests(pairs))


def _metrics(record: Record) -> _Table:
    """Read a run's metrics. In older ones, the scree rule's count is known only if it decided."""
    table = record.table(run_outputs.METRICS)
    by_scree = record.settings["count_rule"] == "scree"
    table.setdefault("n_components_scree", table["n_components"] * (1 if by_scree else np.nan))
    return table


def _mean_correlations(records: Sequence[Record]) -> dict[str, Any]:
    """Average each pair's correlation, and how often it shares a node, within and over people."""
    saved = {
        r.name: r.table(run_outputs.CORRELATIONS)
        for r in records
        if r.has(run_outputs.CORRELATIONS)
    }
    ends = (name for table in saved.values() for end in ("first", "second") for name in table[end])
    names = list(dict.fromkeys(ends))
    totals, n_people = np.zeros((2, len(names), len(names))), np.zeros((len(names), len(names)))
    for runs in by_person(records).values():
        sums, n_runs = np.zeros_like(totals), np.zeros_like(n_people)
        for table in (saved[run.name] for run in runs if run.name in saved):
            r, same = (pair_matrix(table, column, names) for column in ("correlation", "same_node"))
            sums += np.nan_to_num([np.arctanh(np.clip(r, -_LARGEST_R, _LARGEST_R)), same])
            n_runs += np.isfinite(r)
        totals += sums / np.maximum(n_runs, 1)
        n_people += n_runs > 0
    first, second = np.nonzero(np.triu(n_people, 1))
    z, shares = totals[:, first, second] / n_people[first, second]
    cells = (
        [names[i] for i in first],
        [names[i] for i in second],
        n_people[first, second].astype(int),
    )
    return dict(zip(outputs.CORRELATIONS.columns, (*cells, np.tanh(z), shares), strict=True))


def _findings(record: Record, metrics: _Table) -> Iterator[_Finding]:
    """Read a run's region sets from its saved tables."""
    regions = record.table(run_outputs.CLUSTER_TABLE)
    names = dict(zip(regions["index"], regions["name"], strict=True))
    for row, labels in enumerate(metrics["labels"]):
        count, split = int(metrics["n_components"][row]), bool(metrics["split"][row])
        figures = ("distance", "signal_correlation", "n_components_scree")
        yield _Finding(
            tuple(names[int(label)] for label in labels.split("+")),
            frozenset(metrics["levels"][row].split(",")),
            Verdict(count, split, *(metrics[name][row] for name in figures)),
        )


def _person(runs: Sequence[Sequence[_Finding]], named: bool) -> Sequence[_Finding]:
    """Merge a person's runs, to have each set once. Without names, the first run stands."""
    if not named:
        return next(filter(None, runs), [])
    merged = []
    for repeats in _by_regions(runs):
        levels = frozenset().union(*(found.levels for found in repeats))
        verdict = combine_verdicts([found.verdict for found in repeats])
        merged.append(_Finding(repeats[0].names, levels, verdict))
    return merged


def _by_regions(lists: Sequence[Sequence[_Finding]]) -> list[list[_Finding]]:
    """Group the findings that concern the same regions."""
    alike = defaultdict(list)
    for findings in lists:
        for found in findings:
            alike[frozenset(found.names)].append(found)
    return list(alike.values())


def _stacked(records: Sequence[Record], metrics: Mapping[str, _Table]) -> dict[str, list[Any]]:
    """Join all runs' metrics in one table, with a column for the subject and the run."""
    columns: dict[str, list[Any]] = defaultdict(list)
    for record in records:
        table = metrics[record.name]
        columns["participant_id"] += [f"sub-{record.subject}" for _ in table["set"]]
        columns["source"] += [record.name for _ in table["set"]]
        for name, cells in table.items():
            columns[name] += cells.tolist()
    return columns


def _count_rows(people: Mapping[str, Sequence[_Finding]]) -> Iterator[tuple]:
    """Make a row per set of named regions: how many people have one node, two or more."""
    for alike in sorted(_by_regions(list(people.values())), key=lambda a: len(a[0].names)):
        names, verdicts = alike[0].names, [found.verdict for found in alike]
        first, second = (*names, "")[:2] if len(names) <= 2 else ("", "")
        levels = ",".join(level for level in _LEVELS if any(level in f.levels for f in alike))
        counts = len(names), len(alike), *tally(verdicts)
        correlation = _median([verdict.signal_correlation for verdict in verdicts])
        distance = _median([verdict.distance for verdict in verdicts])
        yield (
            "+".join(names),
            first,
            second,
            levels,
            *counts,
            correlation,
            distance,
            one_by_scree(verdicts),
        )


def _median(values: Sequence[float]) -> float:
    """The median of the finite values; NaN if there is none."""
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _level_rows(people: Mapping[str, Sequence[_Finding]]) -> Iterator[tuple]:
    """Make a row per level: the shares of each count within a person, averaged over people."""
    for level in _LEVELS:
        each = ([f.verdict for f in own if level in f.levels] for own in people.values())
        if present := [verdicts for verdicts in each if verdicts]:
            shares = np.mean([tally(verdicts) / len(verdicts) for verdicts in present], axis=0)
            scree = np.mean([one_by_scree(verdicts) / len(verdicts) for verdicts in present])
            yield level, len(present), sum(map(len, present)), *shares, scree


def _pair_rows(people: Mapping[str, Sequence[_Finding]]) -> Iterator[tuple]:
    """Make a row per person and pair. Control pairs have no second signal, and are left out."""
    for participant, findings in people.items():
        for found in findings:
            if len(found.names) == 2 and "control" not in found.levels:
                verdict = found.verdict
                yield participant, "+".join(found.names), verdict.n_components, verdict.distance


def _distance_tests(pairs: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    """Test the pairs' distances, pooled and within people, as a table of one row."""
    distances, counts = np.array(pairs["distance"], float), np.array(pairs["n_components"])
    pooled = distance_test(distances, counts)
    within = subject_distance_test(distances, counts, np.array(pairs["participant_id"]))
    return {name: [value] for name, value in (asdict(pooled) | asdict(within)).items()}


def _sentences(n_people: int, named: bool, of_tables: bool, repeated: bool) -> Iterator[str]:
    """Write the methods paragraph."""
    by = "by the regions' names" if named else "by level, as clusters do not correspond"
    yield f"The counts of nodes of {n_people} people were pooled {by}."
    if repeated and named:
        yield "A person's count was the median over their runs, a tie going to fewer nodes."
    elif repeated:
        yield "A person's first run with any cluster stood for them."
    if of_tables:
        yield "Correlations between regions were averaged as Fisher's z, first within people."
        return
    yield (
        "Distances between the centres of pairs with one and with two nodes were compared by a "
        "Mann–Whitney test, and each person's difference in medians by a signed-rank test."
    )
