"""Effect maps of contrasts, which the GLM writes and other analyses may read."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from fpca_bids.derivatives.outputs import Output
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.names import safe_labels
from fpca_bids.numerics.contrast_expressions import split_contrast

_PLAIN_NAME = re.compile(r"[A-Za-z0-9]+(_[A-Za-z][A-Za-z0-9]*)*")
# A run whose design gives a contrast this many times the variance of the best run's only spoils
# their mean.
UNEVEN_VARIANCE = 25

Term = list[tuple[Record, str]]
"""Runs whose effect maps are to be averaged, each with the map's label."""

EFFECT = Output(
    "contrast-{contrast}_stat-effect_statmap",
    "map",
    "The contrast's estimate: the height of the response to a long block. For combined runs, "
    "the mean over runs.",
    "standardised signal",
)


def saved_labels(record: Record) -> dict[str, str]:
    """Return the label of each contrast in a saved result, by name."""
    return {name: label for label, name in record.summary["Contrasts"].items()}


def effect_terms(runs: Sequence[Record]) -> dict[str, list[Term]]:
    """Say how one person's effects follow from their runs: as the sum of each term's mean.

    A contrast has one term, unless its conditions were shown in different runs. Then each run
    saved its own part, and the contrast is given only if all parts are here.
    """
    found: dict[str, dict[str, list[Record]]] = {}
    for run in runs:
        parts = run.summary.get("Parts", {})
        for name in saved_labels(run):
            whole = parts[name]["Of"] if name in parts else name
            found.setdefault(whole, {}).setdefault(name, []).append(run)
    terms = {}
    for whole, holders in found.items():
        if whole in holders:
            terms[whole] = [_informative(whole, holders[whole])]
        elif _is_complete(holders):
            terms[whole] = [_informative(name, own) for name, own in holders.items()]
    return terms


def _informative(name: str, runs: Sequence[Record]) -> Term:
    """Leave out the runs whose design can barely estimate a contrast that others estimate well."""
    variances = [run.summary.get("DesignVariances", {}).get(name, 0) for run in runs]
    limit = UNEVEN_VARIANCE * min(filter(None, variances), default=0)
    kept = (run for run, variance in zip(runs, variances, strict=True) if variance <= limit)
    return [(run, saved_labels(run)[name]) for run in kept]


def _is_complete(parts: Mapping[str, Sequence[Record]]) -> bool:
    """Tell whether the parts of a contrast, by name, hold each of its conditions exactly once."""
    summaries = {name: runs[0].summary for name, runs in parts.items()}
    held = sorted(key for name, summary in summaries.items() for key in summary["Weights"][name])
    return all(held == sorted(one["Parts"][name]["Weights"]) for name, one in summaries.items())


def contrast_labels(names: Iterable[str], expressions: Sequence[str]) -> dict[str, str]:
    """Give each contrast a label for file names that does not depend on what else a run holds.

    Explicit contrasts are the same for all runs. Conditions are not, so one that loses
    characters, as `go left` and `go-left` do, carries a checksum of its name.
    """
    if expressions:
        return safe_labels(split_contrast(text)[0] for text in expressions)
    bare = {name: safe_labels([name])[name] for name in names}
    plain = [name for name in bare if _is_plain(name, bare[name])]
    claims = Counter(bare[name].lower() for name in plain)
    # Some file systems ignore case, so of `go` and `Go` only the first can go without.
    kept = [n for n in plain if claims[bare[n].lower()] == 1 or n == bare[n].lower()]
    return {name: bare[name] if name in kept else bare[name] + _checksum(name) for name in bare}


def _is_plain(name: str, label: str) -> bool:
    """Tell whether the label keeps all of the name but for underscores between words."""
    return bool(_PLAIN_NAME.fullmatch(name)) and len(label) == len(name.replace("_", ""))


def _checksum(name: str) -> str:
    """Make a short suffix that tells apart names with the same letters and digits."""
    return f"X{zlib.crc32(name.encode()) % 16**6:06x}"
