"""The real Dockerfile, built and run without a container engine or a registry.

The base image is made from this machine's Debian sources, so it must never be published.
"""

import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from fpca_bids import __version__
from scripts.deployment.commands import BARE, assert_same_numbers, new_folder, run

_BASE, _IMAGE = "localhost/base:bookworm", "localhost/fpca-bids"
_NOBODY = ("setpriv", "--reuid", "65534", "--regid", "65534", "--clear-groups")


@dataclass(frozen=True)
class Image:
    container: str
    root: Path
    size: int
    config: dict


@pytest.fixture(scope="module")
def storage(scratch):
    """Keeps buildah and podman away from the machine's own images."""
    path = scratch / "storage.conf"
    path.write_text(
        f'[storage]\ndriver = "vfs"\ngraphroot = "{scratch}/images"\nrunroot = "{scratch}/run"\n'
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CONTAINERS_STORAGE_CONF", str(path))
        yield


@pytest.fixture(scope="module")
def base(scratch, storage):
    if _BASE not in run("buildah", "images", "--format", "{{.Name}}:{{.Tag}}").split():
        archive = scratch / "rootfs.tar"
        if not archive.exists():
            packages = "--include=python3,python3-venv,ca-certificates"
            sources = "/etc/apt/sources.list.d/debian.sources"
            run("mmdebstrap", "--variant=minbase", packages, "bookworm", archive, sources)
        run("podman", "import", "--change", f"ENV PATH={BARE['PATH']}", archive, _BASE)
    return _BASE


@pytest.fixture(scope="module")
def image(clone, base):
    bundle = os.environ.get("PIP_CERT")
    run(
        *("buildah", "bud", "--pull-never", "--layers", "--isolation=chroot", "--format=docker"),
        *(f"--build-arg=BASE_IMAGE={base}", "--build-arg=TEMPLATES=skip", f"--tag={_IMAGE}"),
        *([f"--secret=id=ca,src={bundle}"] if bundle else []),
        clone,
    )
    (facts,) = json.loads(run("podman", "image", "inspect", _IMAGE))
    container = run("buildah", "from", "--pull-never", _IMAGE).strip()
    root = Path(run("buildah", "mount", container).strip())
    yield Image(container, root, facts["Size"], facts["Config"])
    run("buildah", "rm", container)


@pytest.fixture(scope="module")
def unpacked(scratch, image):
    """The image's files, where an unprivileged user can reach them."""
    folder = new_folder(scratch / "unpacked")
    run("cp", "--archive", "--link", f"{image.root}/.", folder)
    folder.chmod(0o755)
    (folder / "host").mkdir()
    return folder


def test_the_image_is_small_labelled_and_compiled(image):
    print(f"{image.size / 1e6:.0f} MB", end=" ")
    assert image.size < 1.2e9
    assert image.config["Labels"]["org.opencontainers.image.version"] == __version__
    (packages,) = image.root.glob("opt/fpca-bids/lib/*/site-packages")
    for name in ("fpca_bids", "nilearn", "nipype", "scipy"):
        sources = list((packages / name).rglob("*.py"))
        assert 0 < len(sources) == len(list((packages / name).rglob("*.pyc")))


def test_another_user_gets_the_same_numbers_without_a_network(scratch, image, demo):
    results = new_folder(scratch / "buildah-results", 0o777)
    for command in demo.commands:
        run(
            *("unshare", "--net", "buildah", "run", "--isolation=chroot", "--user=12345:12345"),
            f"--volume={demo.folder}:{demo.folder}:ro",
            f"--volume={results}:{demo.folder / 'results'}",
            *(image.container, "--", *image.config["Entrypoint"], *command),
        )
    assert (results / "group.html").stat().st_uid == 12345
    assert_same_numbers(results, demo.folder / "results")


def _charliecloud(image, unpacked, demo, results, host, variables, command):
    """As Apptainer runs it: unprivileged, on a read-only root, in a folder of the host's."""
    temporary = new_folder(results.with_name("charliecloud-tmp"), 0o1777)
    inside = [word.replace(str(demo.folder), "/mnt") for word in command]
    return run(
        *("unshare", "--net", *_NOBODY, "ch-run", "--cd=/host", f"--bind={host}:/host"),
        *(f"--bind={demo.folder}:/mnt", f"--bind={results}:/mnt/results"),
        *(f"--set-env={variable}" for variable in (*image.config["Env"], *variables)),
        *("--set-env=TMPDIR=/tmp", unpacked, "--", *image.config["Entrypoint"], *inside),
        env={**BARE, "USER": "nobody", "TMPDIR": str(temporary)},
    )


def test_a_read_only_root_without_a_home_gives_the_same_numbers(scratch, image, unpacked, demo):
    results, host = (
        new_folder(scratch / "charliecloud-results", 0o777),
        new_folder(scratch / "host"),
    )
    for command in demo.commands:
        _charliecloud(image, unpacked, demo, results, host, ["HOME=/nonexistent"], command)
    assert (results / "group.html").stat().st_uid == 65534
    assert_same_numbers(results, demo.folder / "results")


def test_host_settings_do_not_leak_in(scratch, image, unpacked, demo):
    """Each of these files stops the program that reads it."""
    results, host = new_folder(scratch / "leak-results", 0o777), new_folder(scratch / "host")
    stop = "raise SystemExit('Imported from the host.')\n"
    (site,) = unpacked.glob("opt/fpca-bids/lib/python*")
    files = {
        "numpy.py": stop,
        f".local/lib/{site.name}/site-packages/usercustomize.py": stop,
        ".nipype/nipype.cfg": "not a configuration",
        "nipype.cfg": "not a configuration",
    }
    for name, content in files.items():
        (host / name).parent.mkdir(parents=True, exist_ok=True)
        (host / name).write_text(content)
    variables = ["HOME=/host", "PYTHONPATH=/host", "PYTHONHOME=/host"]
    with_report = [word for word in demo.commands[0] if word != "--no-report"]
    command = [*with_report, "--participant-label", "01"]
    _charliecloud(image, unpacked, demo, results, host, variables, command)
    assert (results / "sub-01.html").is_file()
