"""Against a stand-in for the archive, on the loopback interface."""

import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from fpca_bids.anatomy.templates import find_cached, find_grey_matter
from fpca_bids.cli.templates import main
from tests.formats.image_files import SHAPE, save_gifti, save_mesh, save_nifti


class Archive(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        body = next(body for end, body in self.server.files.items() if self.path.endswith(end))
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: int(self.server.share * len(body))])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


@pytest.fixture
def archive(tmp_path):
    with HTTPServer(("127.0.0.1", 0), Archive) as server:
        server.asked, server.status, server.share = [], 200, 1
        server.files = {
            ".nii.gz": save_nifti(tmp_path / "a.nii.gz", np.ones(SHAPE)).read_bytes(),
            ".surf.gii": save_mesh(tmp_path / "a.surf.gii", 5).read_bytes(),
            ".label.gii": save_gifti(tmp_path / "a.label.gii", [np.ones(5)]).read_bytes(),
        }
        server.options = ["--source", f"http://127.0.0.1:{server.server_port}"]
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def test_fills_the_cache_once_and_mends_damage(archive, cache):
    command = [*archive.options, "--atlas", "HOCPAL:th25", "Yeo2011:7n", "--space", "UNCInfant+2"]
    assert main(command) == 0
    path, _ = find_grey_matter("MNI152NLin2009cAsym")
    assert path.is_relative_to(cache) and path.read_bytes() == archive.files[".nii.gz"]
    assert find_grey_matter("UNCInfant+2") and not find_grey_matter("UNCInfant+1")
    assert len(find_cached("fsLR", "_midthickness.surf.gii", "den-32k")) == 2
    assert len(find_cached("fsaverage", ".label.gii", "den-10k")) == 2
    assert find_cached("MNI152NLin6Asym", "_dseg.nii.gz", "atlas-HOCPAL", "desc-th25")
    archive.asked.clear()
    path.write_bytes(path.read_bytes()[:-12])
    assert main(command) == 0
    assert archive.asked == [f"/{path.relative_to(cache)}"]


@pytest.mark.parametrize(
    ("status", "share", "exit_status", "message"),
    [(404, 1, 1, "answered 404"), (200, 0.5, 65, "does not load")],
)
def test_a_failed_download_leaves_nothing(
    archive, cache, capsys, status, share, exit_status, message
):
    archive.status, archive.share = status, share
    assert main(archive.options) == exit_status
    assert message in capsys.readouterr().err
    assert not list(cache.rglob(".partial*"))
    assert (cache / archive.asked[0].lstrip("/")).stat().st_size == 0


def test_offline(capsys):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert main(["--source", f"http://127.0.0.1:{deaf.getsockname()[1]}"]) == 1
    assert "copy the cache over" in capsys.readouterr().err


def test_listing_and_mistakes_fetch_nothing(archive, cache, tmp_path, capsys):
    assert main([*archive.options, "--list"]) == 0
    assert "missing tpl-fsLR/tpl-fsLR_den-32k_hemi-L_midthickness" in capsys.readouterr().out
    assert main([*archive.options, "--atlas", "Shaefer"]) == 66
    assert "Schaefer2018" in capsys.readouterr().err
    assert main([*archive.options, "--space", "MNI152NLin6Asym"]) == 66
    assert main([*archive.options, "--cache", str(tmp_path / "a.nii.gz" / "cache")]) == 1
    assert "cannot be written" in capsys.readouterr().err
    assert not archive.asked and not cache.exists()


def test_imports_stay_light():
    code = (
        "import sys, fpca_bids.cli.templates; assert 'numpy' not in sys.modules;"
        "import fpca_bids.cleaning.masking, fpca_bids.anatomy.atlases;"
        "import fpca_bids.reporting.brain.painter;"
        "assert not {'templateflow', 'nilearn', 'fpca_bids.anatomy.downloads'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
