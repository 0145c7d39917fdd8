"""Redraw workflows/graph.svg from what --write-graph saves. Needs Graphviz."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from fpca_bids.cli.main import main as fpca_bids
from fpca_bids.simulate.task_study import write_task_study
from scripts.generate import ROOT

_STYLE = [
    *("-Gbgcolor=white", "-Granksep=0.3", "-Gnodesep=0.2", "-Gpad=0.15", "-Ecolor=#666666"),
    *("-Nshape=box", "-Nstyle=rounded,filled", "-Nfillcolor=#e8f0f8", "-Ncolor=#4477aa"),
    *("-Nfontname=Helvetica", "-Nfontsize=11", "-Nheight=0.3", "-Earrowsize=0.6"),
]


def saved_graph(folder: Path) -> str:
    study = write_task_study(folder / "study")
    command = [str(study.preprocessed), str(folder / "results"), "participant", "--write-graph"]
    command += ["--analysis", "functional", "glm", "regional", "--proportional-scaling"]
    if status := fpca_bids([*command, "--no-report"]):
        sys.exit(status)
    (path,) = (folder / "results" / "logs").glob("*_graph.dot")
    return path.read_text()


def draw(graph: str) -> bytes:
    """The steps under their bare names, in an order that does not vary between runs."""
    names = dict(re.findall(r'([\w-]+)\[label="(\w+)', graph))
    edges = sorted({(names[a], names[b]) for a, b in re.findall(r"([\w-]+) -> ([\w-]+)", graph)})
    source = "digraph steps {" + "".join(f"{a} -> {b};" for a, b in edges) + "}"
    command = ["dot", "-Tsvg", *_STYLE]
    return subprocess.run(command, input=source.encode(), stdout=subprocess.PIPE, check=True).stdout


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (ROOT / "workflows" / "graph.svg").write_bytes(draw(saved_graph(Path(scratch))))
