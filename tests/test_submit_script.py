"""What submit.sh decides, with stand-ins for its programs. `make deployment` uses a real Slurm."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from scripts.generate import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the script needs GNU tools")

_SCRIPT = ROOT / "workflows/slurm/submit.sh"
_LOG = 'echo "${0##*/} ${*@Q}" >>"$HOME/calls"\n'
_PROGRAMS = {
    "scontrol": "echo 'MaxArraySize = 2'",
    # Runs the job at once.
    "sbatch": _LOG
    + """last=0
        while [[ $1 == -* ]]; do
          [[ $1 =~ ^--array=0-([0-9]+) ]] && last=${BASH_REMATCH[1]}; shift
        done
        for id in $(seq 0 "$last"); do
          SLURM_MEM_PER_NODE=99 SLURM_ARRAY_TASK_ID=$id "$@" >&2
        done
        echo '7;cluster'""",
    "fpca-bids": '[[ $1 == --version ]] && exec cat "$HOME/version"\n'
    + _LOG
    + """[[ $3 == group ]] && exit
        mkdir -p "$2/sub-${*: -1}" && touch "$2/sub-${*: -1}/result"
        [[ ! -e $HOME/fail-${*: -1} ]]""",
    "apptainer": _LOG + 'until [[ $1 == *.sif ]]; do shift; done; exec "${@:2}"',
}


class Cluster:
    def __init__(self, home):
        self.home, self.results = home, home / "the results"
        self.raw = home / "my study"
        self.images = self.raw / "derivatives" / "clean"
        for label in ("01", "02", "03"):
            for root in (self.raw, self.images):
                (root / f"sub-{label}").mkdir(parents=True)
        for name, text in _PROGRAMS.items():
            (home / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
            (home / name).chmod(0o755)
        self.variables = {"HOME": str(home), "PATH": f"{home}:{os.environ['PATH']}"}
        (home / "app.sif").touch()
        (home / "version").write_text("1")
        (home / "paper.toml").write_text("n-components = 3")

    def run(self, *words):
        (self.home / "calls").write_text("")
        command, variables = [_SCRIPT, *words], self.variables
        return subprocess.run(command, env=variables, cwd=self.home, capture_output=True, text=True)

    def submit(self, *options, script=()):
        """The labels that got a task."""
        done = self.run(*script, self.images, self.results, *options)
        assert done.returncode == 0, done.stderr
        return re.findall(r"^sub-(\w+): job", done.stdout, re.MULTILINE)

    def calls(self, program):
        lines = map(shlex.split, (self.home / "calls").read_text().splitlines())
        return [words[1:] for words in lines if words[0] == program]


@pytest.fixture
def cluster(tmp_path):
    return Cluster(tmp_path.resolve())


def test_each_level_gets_its_options_as_they_were_typed(cluster):
    shared = ["--contrast", "a=$(b) * 'c'", "--window", "-2", "20"]
    cluster.submit("--participant_label", "sub-01", "03", *shared, "--", "--group-by", "age band")
    folders = [str(cluster.images), str(cluster.results)]
    assert cluster.calls("fpca-bids") == [
        [*folders, "participant", *shared, "--participant-label", "01"],
        [*folders, "participant", *shared, "--participant-label", "03"],
        [*folders, "group", *shared, "--participant-label", "01", "03", "--group-by", "age band"],
    ]


def test_the_group_waits_for_every_array(cluster):
    cluster.submit(script=["--max-running", "5", "--group-sbatch", "--mem=1T"])
    first, second, group = (call[: call.index(str(_SCRIPT))] for call in cluster.calls("sbatch"))
    assert "--array=0-1%5" in first and "--array=0-0%5" in second and "--mem=1T" not in first
    assert {"--dependency=afterok:7:7", "--mem=1T"} <= set(group)


def test_only_failed_participants_are_redone(cluster):
    (cluster.home / "fail-02").touch()
    assert cluster.submit() == ["01", "02", "03"]
    (cluster.home / "fail-02").unlink()
    assert cluster.submit() == ["02"]
    assert cluster.submit("--", "--group-by", "sex", script=["--sbatch", "--mem=9G"]) == []
    (group,) = cluster.calls("sbatch")
    assert not any(word.startswith("--dependency") for word in group)
    assert cluster.submit(script=["--force", "--no-group"]) == ["01", "02", "03"]
    assert len(cluster.calls("fpca-bids")) == 3


@pytest.mark.parametrize(
    ("changed", "redone"),
    [
        ("version", ["01", "02", "03"]),
        ("paper.toml", ["01", "02", "03"]),
        ("my study/sub-01/events.tsv", ["01"]),
        ("my study/derivatives/clean/sub-02/bold.nii", ["02"]),
        ("the results/sub-03/result", ["03"]),
    ],
)
def test_a_changed_file_redoes_those_that_it_concerns(cluster, changed, redone):
    cluster.submit("--config=paper.toml")
    (cluster.home / changed).write_text("changed")
    assert cluster.submit("--config=paper.toml") == redone


def test_other_options_and_removed_results_are_redone(cluster):
    cluster.submit()
    shutil.rmtree(cluster.results / "sub-02")
    assert cluster.submit() == ["02"]
    assert cluster.submit("--period", "30") == ["01", "02", "03"]


def test_an_image_sees_the_raw_data_named_files_and_the_jobs_limits(cluster):
    atlas = cluster.home / "atlases" / "areas.nii"
    atlas.parent.mkdir()
    atlas.touch()
    cluster.submit("--atlas", atlas, "-w", "work", script=["--image", "app.sif"])
    call = cluster.calls("apptainer")[-1]
    bound = {call[index + 1] for index, word in enumerate(call) if word == "--bind"}
    needed = (cluster.raw, cluster.results, atlas.parent, cluster.home / "work", cluster.home)
    assert bound == set(map(str, needed))
    assert call[:4] == ["exec", "--cleanenv", "--env", "SLURM_MEM_PER_NODE=99"]


@pytest.mark.parametrize(
    ("script", "tasks", "group"),
    [
        ([], "--mem=8G", "--mem=8G"),
        (["--sbatch", "--mem-per-cpu=4G"], "--mem-per-cpu=4G", "--mem-per-cpu=4G"),
        (["--sbatch", "--mem-per-cpu", "--sbatch", "4G"], "--mem-per-cpu=4G", "--mem-per-cpu=4G"),
        (["--group-sbatch", "--mem-per-gpu 9G"], "--mem=8G", "--mem-per-gpu=9G"),
        (
            ["--group-sbatch", "--mem=1T", "--sbatch", "--mem-per-cpu=4G"],
            "--mem-per-cpu=4G",
            "--mem=1T",
        ),
    ],
)
def test_each_job_asks_for_memory_in_one_way(cluster, script, tasks, group):
    cluster.submit("--participant-label", "01", script=script)
    asked = [
        [word for word in call[: call.index(str(_SCRIPT))] if word.startswith(("--mem", "4G"))]
        for call in cluster.calls("sbatch")
    ]
    assert asked == [[tasks], [group]]


def test_memory_set_in_the_environment_replaces_the_default(cluster):
    cluster.variables["SBATCH_MEM_PER_CPU"] = "4G"
    cluster.submit("--participant-label", "01")
    assert not [word for call in cluster.calls("sbatch") for word in call if "--mem" in word]


def test_an_image_sees_the_template_cache(cluster):
    def last_call(*script):
        cluster.submit("--participant-label", "01", script=["--image", "app.sif", *script])
        return cluster.calls("apptainer")[-1]

    cache = cluster.home / "cache"
    cache.mkdir()
    cluster.variables["TEMPLATEFLOW_HOME"] = str(cache)
    assert str(cache) not in last_call()
    (cache / "tpl-fsLR").mkdir()
    assert {str(cache), f"TEMPLATEFLOW_HOME={cache}"} <= set(last_call())
    call = last_call("--bind", "cache:/opt/templateflow:ro,paper.toml")
    assert {f"{cache}:/opt/templateflow:ro", str(cluster.home / "paper.toml")} <= set(call)
    assert f"TEMPLATEFLOW_HOME={cache}" not in call


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["my study"], 2, "Give BIDS_DIR and OUTPUT_DIR"),
        (["--image"], 2, "needs a value"),
        (["--window", "0", "20"], 2, "not a script option"),
        (["my study", "out", "participant"], 2, "runs both levels"),
        (["nowhere", "out"], 66, "no folder nowhere"),
        ([".", "out"], 66, "no sub-* folders"),
        (["my study", "out", "--participant-label", "01", "09"], 66, "no folder sub-09"),
        (["--image", "none.sif", "my study", "out"], 66, "no image"),
        (["--image", "app.sif", "--bind", "gone:/mnt", "my study", "out"], 66, "no folder gone"),
    ],
)
def test_mistakes_submit_nothing(cluster, words, status, message):
    done = cluster.run(*words)
    assert (done.returncode, cluster.calls("sbatch")) == (status, [])
    assert message in done.stderr
