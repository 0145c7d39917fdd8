"""`load_results`: everything in an output folder."""

import warnings
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fpca_bids.api.queries import the_one
from fpca_bids.api.result import Result
from fpca_bids.app.earlier_results import upgraded
from fpca_bids.config.faults import NotFoundError, Problems
from fpca_bids.derivatives.records import group_records, saved_subjects, subject_records
from fpca_bids.reporting.wording import counted

if TYPE_CHECKING:
    import pandas as pd


class Results:
    """The results in an output folder: one per analysis and run, combination of runs, or group.

    `load_results` and `run` return it. It has a length, and iterating gives each `Result`.
    """

    def __init__(self, output_dir: Path, mesh: Sequence[Path] = ()) -> None:
        self.output_dir = output_dir
        problems = Problems()
        records = subject_records(output_dir, saved_subjects(output_dir), problems)
        records += group_records(output_dir, problems)
        self._results = []
        for record in records:
            with problems:
                if not record.complete:
                    raise record.failures[0]
                self._results.append(Result(upgraded(record), mesh))
        for fault in problems:
            warnings.warn(f"A result is left out. {fault}", stacklevel=3)

    def __iter__(self) -> Iterator[Result]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        analyses = ", ".join(dict.fromkeys(result.analysis for result in self)) or "nothing"
        people = counted(
            len({result.entities.get("subject") for result in self} - {None}), "subject"
        )
        group = " and the group" if any(result.level == "group" for result in self) else ""
        return f"<Results in {self.output_dir}: {analyses} for {people}{group}>"

    def table(self) -> "pd.DataFrame":
        """A row per result: its analysis, level and entities, and how many warnings it has."""
        import pandas as pd

        rows = pd.DataFrame([_labels(result) for result in self] or {"analysis": [], "level": []})
        return rows.assign(warnings=[len(result.warnings) for result in self])

    def get(self, analysis: str | None = None, **entities: Any) -> Result:
        """Choose one result.

        Parameters
        ----------
        analysis : str, optional
            Such as "functional" or "glm".
        **entities
            Any columns of `table()`: `subject="01"`, `task="faces"`, `run=2`, `level="group"`.
            `run=None` chooses the combination of a person's runs, which has no run.

        Raises
        ------
        NotFoundError, UsageError
            If no result fits, or several do. The message lists what there is.
        """
        query = {"analysis": analysis, **entities} if analysis else entities
        return the_one([(_labels(result), result) for result in self], query, "result")


def load_results(
    output_dir: str | PathLike[str], mesh: Sequence[str | PathLike[str]] = ()
) -> Results:
    """Open the results of any analysis and level, from this release or an earlier one.

    Parameters
    ----------
    output_dir : path
        The folder that the command or `run` wrote.
    mesh : list of paths, optional
        A GIFTI mesh per hemisphere, for surface results whose mesh is not a standard one or has
        moved.

    Returns
    -------
    Results
        Maps and tables are read only when you ask for them.

    Examples
    --------
    >>> results = load_results("results")  # doctest: +SKIP
    >>> results.get("functional", subject="01").metrics  # doctest: +SKIP
    """
    folder = Path(output_dir).expanduser().resolve()
    results = Results(folder, [Path(path) for path in mesh])
    if not len(results):
        remedy = "Give the OUTPUT_DIR of a finished command."
        raise NotFoundError("This folder holds no results of fpca-bids.", remedy, folder)
    return results


def _labels(result: Result) -> dict[str, str]:
    """What a query can name."""
    return {"analysis": result.analysis, "level": result.level, **result.entities}
