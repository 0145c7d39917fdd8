"""Small studies for the regional tests, and the command that analyses them."""

from fpca_bids.derivatives.records import read_record
from fpca_bids.simulate.task_study import VISUAL_SYSTEM, TaskStudy, write_task_study
from tests.commands import fpca_bids, only, table

QUICK = ("--mask", "brain", "--nprocs", 1)
AREAS = [area for area in VISUAL_SYSTEM if "FEF" not in area.name]


def write_study(root, **changes):
    """With a third of the events moving, the signals of V1 and MT are clearly unlike."""
    design = {
        "areas": AREAS,
        "conditions": ("static", "static", "moving"),
        "n_volumes": 200,
        "event_gap": (8.0, 16.0),
    }
    return write_task_study(root, TaskStudy(**design | changes))


def regional(study, output, *options, atlas=True, report=False, status=0):
    options = (*options, *("--atlas", study.atlas) * atlas, *("--no-report",) * (not report))
    arguments = (study.preprocessed, output, "participant", "--analysis", "regional")
    return fpca_bids(*arguments, *QUICK, *options, status=status)


def metrics(folder):
    return table(folder, "*desc-regional_metrics.tsv").set_index("regions")


def saved_record(folder):
    return read_record(only(folder, "*_provenance.json"))
