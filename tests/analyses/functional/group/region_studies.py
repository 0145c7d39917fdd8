"""Studies of region series with planted responses, written as XCP-D names them."""

from pathlib import Path

import numpy as np
import pandas as pd

from fpca_bids.numerics.time.design import task_regressors
from fpca_bids.simulate.descriptions import write_description, write_participants
from tests.commands import fpca_bids, table

TIMES = 2.0 * np.arange(150)
REGIONS = ("<b>V1", "$MT$", "quiet")


def response(onsets, delay=0.0):
    count = len(onsets)
    return task_regressors(TIMES - delay, onsets, np.full(count, 3.0), ["go"] * count)[1][:, 0]


def write_regions(root, series, onsets=None, names=REGIONS):
    """`series` is (subjects, regions, times) in percent. Controls and patients alternate."""
    write_description(root, "Regions")
    write_participants(root, 20 + np.arange(len(series)))
    for index, values in enumerate(series):
        stem = root / f"sub-{index + 1:02d}/func/sub-{index + 1:02d}_task-go"
        stem.parent.mkdir(parents=True)
        name = f"{stem}_seg-few_stat-mean_timeseries"
        frame = pd.DataFrame((1000 + 7 * index) * (1 + values.T / 100), columns=names)
        frame.to_csv(f"{name}.tsv", sep="\t", index=False)
        Path(f"{name}.json").write_text('{"RepetitionTime": 2.0}')
        if onsets is not None:
            events = pd.DataFrame({"onset": onsets[index], "duration": 3.0, "trial_type": "go"})
            events.to_csv(f"{stem}_events.tsv", sep="\t", index=False)
    return root


def run(study, out, level, *options, status=0):
    """Run the command without a report, and return what it said, on one line."""
    finished = fpca_bids(study, out, level, *options, "--nprocs", 1, "--no-report", status=status)
    return " ".join((finished.out + finished.err).split())


def by_region(out, pattern):
    return table(out / "group", f"*{pattern}.tsv").set_index("region")


def marked(out, contrast):
    """The regions in which any component is significant."""
    p = by_region(out, f"contrast-{contrast}Fpca_stat-pfwe_statmap").min(axis=1)
    return set(p.index[p <= 0.05])
