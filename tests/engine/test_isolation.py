"""We leave the caller's environment alone, and commands that share folders leave each other's."""

import os
import subprocess
import sys

import pandas as pd

from fpca_bids.simulate.task_study import TaskStudy, write_task_study
from tests.commands import fpca_bids, table


def test_importing_keeps_the_users_nipype_folder_and_asks_no_server(tmp_path):
    code = """
import os, socket
def refuse(*arguments, **keywords):
    os._exit(3)
socket.getaddrinfo = socket.socket.connect = refuse
before = dict(os.environ)
from fpca_bids.engine.graph import Graph
Graph("trial").add(dict)
assert all(os.environ.get(name) == before.get(name) for name in
           ("NIPYPE_CONFIG_DIR", "NO_ET", "NIPYPE_NO_ET"))
"""
    plain = {name: value for name, value in os.environ.items() if not name.endswith("NO_ET")}
    environment = plain | {"NIPYPE_CONFIG_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)


def test_two_group_commands_may_share_a_work_folder(tmp_path):
    design = TaskStudy(n_subjects=3, n_volumes=60, voxel_size=16)
    study = write_task_study(tmp_path / "study", design).preprocessed
    outputs, quick = [tmp_path / "a", tmp_path / "b"], ["--nprocs", "1", "--no-report"]
    alone = []
    for output, end in zip(outputs, (12, 16), strict=True):
        fpca_bids(study, output, "participant", "--window", 0, end, *quick)
        fpca_bids(study, output, "group", *quick)
        alone.append(table(output / "group", "*eigenfunctions.tsv"))
    command, shared = [sys.executable, "-m", "fpca_bids", study], ["-w", tmp_path / "work"]
    jobs = [subprocess.Popen([*command, output, "group", *quick, *shared]) for output in outputs]
    assert [job.wait() for job in jobs] == [0, 0]
    for output, expected in zip(outputs, alone, strict=True):
        pd.testing.assert_frame_equal(table(output / "group", "*eigenfunctions.tsv"), expected)
