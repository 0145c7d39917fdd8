import pytest

from fpca_bids.config.faults import UsageError
from fpca_bids.engine.plugin_file import read_plugin_file


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_case_quotes_and_encoding_do_not_matter(tmp_path, encoding):
    path = tmp_path / "plugin.yml"
    text = '# café\nplugin: multiproc\nplugin_args:\n  n_procs: "2"\n  memory_gb: "4.5"\n'
    path.write_text(text, encoding, newline="\r\n")
    assert read_plugin_file(path) == ("MultiProc", {"n_procs": 2, "memory_gb": 4.5})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("plugin: SLURM\nplugin_args:\nsbatch_args: --mem=8G\n", "'sbatch_args' beside"),
        ("plugin: SLURM\nplugin-args: {max_jobs: 2}\n", "'plugin-args' beside"),
        ("plugin_args: {n_procs: 2}\n", "names no plugin"),
        ("plugin: Slurp\n", "no plugin 'Slurp'"),
        ("plugin: MultiProc\nplugin_args:\n\tn_procs: 2\n", "line 3, column 1"),
        ("plugin: MultiProc\nplugin_args: {n_procs: two}\n", "n_procs cannot be 'two'"),
    ],
)
def test_no_argument_is_dropped_silently(tmp_path, text, cause):
    path = tmp_path / "plugin.yml"
    path.write_text(text)
    with pytest.raises(UsageError, match=cause) as caught:
        read_plugin_file(path)
    assert "\n" not in str(caught.value)
