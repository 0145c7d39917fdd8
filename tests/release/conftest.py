import json
import tarfile

import pytest

from tests.release.archive import ARCHIVE, Release, manifest


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    """The archive's files, with the paths inside them pointing at their new place."""
    root = tmp_path_factory.mktemp("release").resolve()
    with tarfile.open(ARCHIVE) as archive:
        for entry in archive:
            content = archive.extractfile(entry).read()
            if entry.name.endswith((".json", ".toml")):
                old = manifest()["root"].encode()
                content = content.replace(b"file://" + old, root.as_uri().encode())
                content = content.replace(old + b"/", json.dumps(f"{root}/")[1:-1].encode())
            (root / entry.name).parent.mkdir(parents=True, exist_ok=True)
            (root / entry.name).write_bytes(content)
    return root


@pytest.fixture
def release(unpacked, tmp_path, monkeypatch):
    # The release's commands name their files from here.
    monkeypatch.chdir(unpacked)
    return Release(unpacked, tmp_path / "out")
