"""`run`: the command as a function.

The work is done in a fresh Python process. So a script needs no `__main__` guard, no worker is
forked from a notebook's threads, and the caller's logging, environment and thread limits stay as
they were.
"""

import logging
import os
import pickle
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from os import PathLike
from typing import Any

from fpca_bids.analyses import all_options
from fpca_bids.api.results import Results
from fpca_bids.app.configuration import field_of
from fpca_bids.app.console import Display
from fpca_bids.app.outcome import Outcome
from fpca_bids.app.settings import make_settings
from fpca_bids.config.faults import Fault, UsageError
from fpca_bids.config.options import flag_of
from fpca_bids.config.settings import LEVELS, Settings


def run(
    bids_dir: str | PathLike[str],
    output_dir: str | PathLike[str],
    level: str = "participant",
    *,
    config: str | PathLike[str] | None = None,
    quiet: bool = False,
    **options: Any,
) -> Results:
    """Analyse a study, exactly as the `fpca-bids` command does.

    Parameters
    ----------
    bids_dir : path
        A preprocessed or raw BIDS data set.
    output_dir : path
        The folder for results and reports.
    level : {"participant", "group"}
        The group level reads the participant results in `output_dir`.
    config : path, optional
        A TOML file of options, as for `--config`. Arguments win over it.
    quiet : bool
        Print nothing. Warnings are then in each result's `warnings`, the log and the report.
    **options
        The command's flags, with underscores: `analysis="glm"`, `window=(0, 20)`,
        `slice_timing=False`. None leaves an option at its default.

    Returns
    -------
    Results
        Everything that `output_dir` now holds, as from `load_results`.

    Raises
    ------
    UsageError, DataError, NotFoundError, Fault
        Where the command exits with 2, 65, 66 and 1. If only some runs fail, the others' results
        are written first, and `load_results` opens them.

    Examples
    --------
    >>> results = run("study/derivatives/fmriprep", "results", window=(0, 20))  # doctest: +SKIP
    >>> results.get("functional", subject="01").plot()  # doctest: +SKIP
    """
    if level not in LEVELS:
        raise UsageError(f"The level cannot be {level!r}.", "Give 'participant' or 'group'.")
    given = dict(_checked(options))
    words = ["fpca-bids", str(bids_dir), str(output_dir), level]
    words += _as_flags({"config": config, **given} if config else given)
    places = {"bids_dir": bids_dir, "output_dir": output_dir, "level": level, "config": config}
    settings = make_settings(places | given, shlex.join(words))
    display = Display(settings.verbose, name_stages=True)
    if quiet:
        outcome = _in_fresh_process(settings, logging.NullHandler())
    else:
        with display.showing():
            outcome = _in_fresh_process(settings, display)
        display.conclude(outcome, settings)
    if outcome.faults:
        gravest, *others = sorted(outcome.faults, key=lambda fault: fault.exit_status)
        for other in others:
            gravest.add_note(f"Also: {other}")
        raise gravest
    return Results(settings.output_dir, settings.mesh)


def _checked(options: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The options by field name, with values as a configuration file would give them."""
    known = all_options()
    for key, given in options.items():
        # NumPy's and pandas' values become Python's.
        name, value = field_of(key, given.tolist() if hasattr(given, "tolist") else given)
        if name not in known:
            near = get_close_matches(name, known, n=1)
            remedy = f"Did you mean {near[0]}?" if near else "See fpca-bids --help."
            raise UsageError(f"{key!r} is not an option.", remedy)
        if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
            value = list(value)
        if value is not None:
            yield name, value


def _as_flags(options: Mapping[str, Any]) -> Iterator[str]:
    """The words of the command that does the same, for the records and the report."""
    for name, value in options.items():
        if not isinstance(value, bool):
            values = value if isinstance(value, list) else [value]
            yield from (flag_of(name), *map(str, values)) if values else ()
        elif value:
            yield flag_of(name)
        elif all_options()[name].is_negatable:
            yield flag_of(f"no_{name}")


def _in_fresh_process(settings: Settings, display: logging.Handler) -> Outcome:
    """Have `api.worker` carry out the command, and pass what it logs to `display`."""
    # The same packages as here, even where a script or a notebook has changed the search path.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-P", "-m", "fpca_bids.api.worker"]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        assert process.stdin and process.stdout
        try:
            pickle.dump(settings, process.stdin)
            process.stdin.close()
            while isinstance(message := pickle.load(process.stdout), logging.LogRecord):
                display.handle(message)
        except (EOFError, BrokenPipeError):
            raise Fault(
                f"The analysis ended early (status {process.wait()}), perhaps for lack of memory.",
                "Allow it more, or pass mem so that fewer runs work at once.",
            ) from None
        except BaseException:
            # It tidies up as after Ctrl-C, and finished results are kept.
            process.terminate()
            raise
    if isinstance(message, Exception):
        raise message
    return message
