"""A run's nuisance regressors, and the volumes that they rule out."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from os.path import lexists
from pathlib import Path

import numpy as np

from fpca_bids.config.faults import DataError
from fpca_bids.formats.remembered import remembered
from fpca_bids.formats.tables import Table, listing, read_table
from fpca_bids.formats.text import read_json
from fpca_bids.inputs.run import Run

MIN_VOLUMES = 8
MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_EXPANSIONS = ("", "_derivative1", "_power2", "_derivative1_power2")
NAMED_SETS = {
    "motion": MOTION,
    "motion12": tuple(name + ending for ending in _EXPANSIONS[:2] for name in MOTION),
    "motion24": tuple(name + ending for ending in _EXPANSIONS for name in MOTION),
    "wm_csf": ("white_matter", "csf"),
    "global": ("global_signal",),
    "acompcor": ("a_comp_cor_0[0-5]",),
    "tcompcor": ("t_comp_cor_0[0-5]",),
    "cosine": ("cosine*",),
    "aroma": ("aroma_motion_*",),
    "spikes": ("motion_outlier*",),
}
_N_COMPCOR = 6
_HEAD_RADIUS = 50.0  # mm, as in Power et al. (2012)
_LARGEST_TURN = 0.2  # In radians, 11°: about as far as a head can turn in a coil.
# fMRIPrep writes these only for runs that need them.
_OPTIONAL = ("cosine", "motion_outlier", "non_steady_state")
_DIFFERENCES = re.compile("derivative|displacement|dvars|rmsd", re.IGNORECASE)


@dataclass(frozen=True)
class Confounds:
    """A confounds table, with a row for each volume."""

    table: Table

    @property
    def non_steady(self) -> np.ndarray:
        """(volumes,) bool: the volumes flagged as acquired before the steady state."""
        return (self.select(["non_steady_state_outlier*"])[1] != 0).any(axis=1)

    def select(self, patterns: Iterable[str]) -> tuple[tuple[str, ...], np.ndarray]:
        """Return the names and (volumes, k) values of columns, globs and `NAMED_SETS`."""
        names = tuple(dict.fromkeys(name for pattern in patterns for name in self._expand(pattern)))
        values = np.empty((len(self.table), len(names)))
        for column, name in enumerate(names):
            values[:, column] = self._values(name)
        return names, values

    def motion(self) -> np.ndarray | None:
        """Return (volumes, 6) translations in mm and rotations in radians, if there are any."""
        return self.select(MOTION)[1] if all(name in self.table for name in MOTION) else None

    def displacement(self) -> np.ndarray | None:
        """Return the framewise displacement in mm, (volumes,), read or computed."""
        if "framewise_displacement" in self.table:
            return np.append(0.0, self._values("framewise_displacement")[1:])
        motion = self.motion()
        if motion is None:
            return None
        # The sum of the absolute steps, with each rotation as an arc on the head's surface.
        steps = np.abs(np.diff(motion, axis=0, prepend=motion[:1]))
        return steps[:, :3].sum(axis=1) + _HEAD_RADIUS * steps[:, 3:].sum(axis=1)

    def doubts(self, patterns: Iterable[str], censoring: bool) -> Iterator[str]:
        """Warn where the columns that these patterns, or censoring, use may not be those meant."""
        name, sets = self.table.path.name, [pattern.lower() for pattern in patterns]
        for word in sets:
            # fMRIPrep's own tcompcor is the mean signal of the tCompCor mask, never what is meant.
            if word != "tcompcor" and word in self.table and self._named_set(word):
                yield (
                    f"{name} has a column {word!r}, but --confounds {word} means the named set. "
                    f"For that column, write '[{word[0]}]{word[1:]}'."
                )
        mixed = len(self.table.matching("a_comp_cor_*")) > 2 * _N_COMPCOR
        if (
            "acompcor" in sets
            and mixed
            and not self._combined_compcor()
            and not self.table.matching("[cw]_comp_cor_*")
        ):
            yield (
                f"No sidecar of {name} says which a_comp_cor columns come from the combined mask, "
                "so the first six are used, which may be of CSF alone. Put its JSON file beside it."
            )
        motion = self.motion() if censoring and "framewise_displacement" not in self.table else None
        if motion is not None and np.ptp(motion[:, 3:], axis=0).max() > _LARGEST_TURN:
            yield (
                f"The rotations in {name} are too large for radians, so too many volumes are "
                "censored. If they are degrees, convert them, or add framewise_displacement."
            )

    def _expand(self, pattern: str) -> list[str]:
        """List the columns that a name, a glob or a named set stands for."""
        word = pattern.lower()
        if columns := self._named_set(word):
            return columns
        if pattern in self.table:
            return [self.table.spelling(pattern)]
        if word in NAMED_SETS:  # Which is empty or incomplete: name the column that it lacks.
            return [name for part in NAMED_SETS[word] for name in self._expand(part)]
        if _base(pattern) in self.table:
            return [pattern]
        found = self.table.matching(pattern)
        if not found and not (pattern.startswith(_OPTIONAL) and pattern.endswith("*")):
            raise DataError(
                f"No column matches {pattern!r}.",
                f"Give a named set ({', '.join(NAMED_SETS)}), or columns among "
                f"{listing(self.table.columns)}.",
                self.table.path,
            )
        return found

    def _named_set(self, word: str) -> list[str]:
        """List a named set's columns; none if `word` names no set, or the table lacks a part."""
        if word == "acompcor" and (combined := self._combined_compcor()):
            return combined[:_N_COMPCOR]
        try:
            return [name for part in NAMED_SETS.get(word, ()) for name in self._expand(part)]
        except DataError:
            return []

    def _combined_compcor(self) -> list[str]:
        """List the aCompCor columns of white matter and CSF together, by the sidecar.

        fMRIPrep 20.2 numbers them after those of each tissue alone.
        """
        sidecar = self.table.path.with_suffix(".json")
        described = read_json(sidecar) if lexists(sidecar) else {}
        return [
            name
            for name in self.table.matching("a_comp_cor_*")
            if isinstance(entry := described.get(name), dict) and entry.get("Mask") == "combined"
        ]

    def _values(self, name: str) -> np.ndarray:
        """Return a column (volumes,), with the leading n/a of a difference filled."""
        values = self._with_gaps(name)
        if len(values) > 1 and np.isnan(values[0]) and _DIFFERENCES.search(name):
            values[0] = values[1]
        if len(gaps := np.flatnonzero(np.isnan(values))):
            raise DataError(
                f"The column {name!r} has n/a on line "
                f"{listing((self.table.lines[row] for row in gaps), limit=5)}.",
                "Fill the gaps, or leave the column out.",
                self.table.path,
            )
        return values

    def _with_gaps(self, name: str) -> np.ndarray:
        """Read a column, or compute the derivative or square that its name stands for."""
        if name in self.table:
            return self.table.numbers(name)
        if name.endswith("_power2"):
            return self._with_gaps(name.removesuffix("_power2")) ** 2
        return np.diff(self._with_gaps(name.removesuffix("_derivative1")), prepend=np.nan)


def _base(name: str) -> str:
    """Strip the endings that mark a derivative or a square."""
    return name.removesuffix("_power2").removesuffix("_derivative1")


_read_once = remembered(max_bytes=2**28)(read_table)
"""Checks, censoring, filtering and reports all read a run's table."""


def read_confounds(path: Path, n_volumes: int) -> Confounds:
    """Read a confounds table, which must have a row for each of `n_volumes`."""
    table = _read_once(path)
    if {"X", "RotX"} <= set(table.columns):
        raise DataError(
            "The columns are named as fMRIPrep did before version 1.2.",
            "Preprocess again with a later version.",
            path,
        )
    if len(table) != n_volumes:
        raise DataError(
            f"The table has {len(table)} rows, but the image has {n_volumes} volumes.",
            "It needs a header, then a row for each volume, dummy volumes included.",
            path,
        )
    return Confounds(table)


@dataclass(frozen=True, eq=False)
class Kept:
    """The volumes of a run that are analysed."""

    volumes: np.ndarray
    """(kept,) increasing indices."""
    n_dummy: int
    n_censored: int
    """Not counting dummy volumes."""
    notes: tuple[str, ...] = ()


def usable_volumes(run: Run, dummy_scans: int | None, fd_threshold: float | None) -> Kept:
    """Drop the first `dummy_scans` volumes (None: those flagged) and those that moved too far."""
    n_volumes = len(run.timing.times)
    automatic = dummy_scans is None and run.suffix == "bold"
    needed = run.confounds if automatic or fd_threshold is not None else None
    confounds = read_confounds(needed, n_volumes) if needed else None
    dummy = np.arange(n_volumes) < (dummy_scans or 0)
    if automatic and confounds:
        dummy = confounds.non_steady
    censored = np.zeros(n_volumes, dtype=bool)
    if fd_threshold is not None:
        displacement = confounds.displacement() if confounds else None
        if displacement is None:
            raise DataError(
                "--fd-threshold needs a confounds table with framewise_displacement or the six "
                "motion parameters, and this run has none.",
                "Use preprocessed data, or leave the option out.",
                run.confounds or run.images[0],
            )
        censored = (displacement > fd_threshold) & ~dummy
    n_moved = int(censored.sum())
    censored |= np.isin(np.arange(n_volumes), run.censored) & ~dummy
    volumes = np.flatnonzero(~(dummy | censored))
    n_dummy, n_censored = int(dummy.sum()), int(censored.sum())
    least = MIN_VOLUMES if run.suffix == "bold" else 1
    if len(volumes) == n_volumes < least:
        raise DataError(
            f"A BOLD run needs at least {least} volumes, and this image has {n_volumes}.",
            "Leave out a scan that was cut short with --bids-filter-file.",
            run.images[0],
        )
    if len(volumes) < least:
        raise DataError(
            f"{len(volumes)} of {n_volumes} volumes remain after dropping {n_dummy} dummy and "
            f"{n_censored} censored ones; at least {least} are needed.",
            "Raise --fd-threshold, lower --dummy-scans, or leave the run out.",
            run.images[0],
        )
    note = f"{n_moved} of {n_volumes} volumes moved more than {fd_threshold} mm and are left out."
    return Kept(volumes, n_dummy, n_censored, (note,) if n_moved else ())
