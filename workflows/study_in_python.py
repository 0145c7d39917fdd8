"""From a simulated study to a group figure: patients respond 2 s late in the frontal eye fields."""

from pathlib import Path

import fpca_bids
from fpca_bids.simulate.task_study import TaskStudy, write_task_study

study = write_task_study(Path("study"), TaskStudy(n_subjects=12, voxel_size=10, noise=0.6))

results = fpca_bids.run(study.preprocessed, "results", window=(0, 20), no_report=True)
first = results.get("functional", subject="01")
print(first.metrics.head(3))

results = fpca_bids.run(study.preprocessed, "results", "group", group_by="group", n_components=3)
group = results.get("functional", level="group")
print(group.load("peaks").head(3))
group.plot().savefig("group.png")
