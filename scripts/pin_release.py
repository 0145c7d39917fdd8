"""Write tests/release/0.1.0.tar.xz: what release 0.1.0 itself makes of a few tiny studies.

    python scripts/pin_release.py

The release's code comes from git, so the `fpca_bids` modules named here are those of that commit.
The archive holds the studies, the results, the release's recipes, and `manifest.json`, which lists
the commands that were run and the release's flags and Python names.
"""

import dataclasses
import inspect
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

COMMIT = "bdc683e"
REPOSITORY = Path(__file__).resolve().parent.parent
ARCHIVE = REPOSITORY / "tests" / "release" / "0.1.0.tar.xz"
ROOT = Path("/tmp/fpca-bids-release")
"""Results name their sources by absolute paths. The tests replace this part of them."""

TASK, ATLAS = "task/derivatives/preprocessed", "task/sourcedata/areas_dseg.nii.gz"
MESH = "--mesh meshes/hemi-L_midthickness.surf.gii meshes/hemi-R_midthickness.surf.gii"
SEED = "--seed-region meshes/hemi-L_seed.func.gii"
TESTS = "--group-by group --covariates age --n-components 3 --n-permutations 99"
SIX = "--participant-label 01 02 03 04 05 06"
TWO = "--participant-label 01 02"
THREE_RUNS = "--participant-label 02 03"
ONE = "--participant-label 02"
FEW = "--n-components 2"

# Each case has an output folder: (study, participant options, group options). Every study has a
# sub-07 whom the release never analyses, for later code to add.
CASES = {
    "window": (TASK, f"--participant-label 01 02 03 04 --window 0 16 {FEW}", TESTS),
    "period": (TASK, f"{TWO} --period 20 --basis fourier --rotation varimax {FEW}", ""),
    "whole-run": (TASK, f"{ONE} {FEW} --confounds motion --save-smoothed", ""),
    "glm": (TASK, f"{SIX} --analysis glm --contrast 'motion=moving - static'", TESTS),
    "regional": (
        TASK,
        f"{THREE_RUNS} --analysis regional --atlas {ATLAS} --min-cluster-size 3",
        "",
    ),
    "contrast-bold": (TASK, f"{SIX} --analysis contrast --conditions moving static", TESTS),
    "contrast-pet": ("water", f"{SIX} --analysis contrast --conditions speech rest", TESTS),
    "dynamic-pet": ("dynamic", f"{TWO} {FEW}", ""),
    "manifold": ("gifti", f"{SIX} --analysis manifold {SEED} {MESH}", f"{TESTS} {MESH}"),
    "gifti": ("gifti", f"{TWO} --window 0 16 {FEW} {MESH}", FEW),
    "cifti": ("cifti", f"{THREE_RUNS} --analysis glm --noise-model ar {MESH}", ""),
    "recipe-functional": (TASK, f"{ONE} --config recipes/functional.toml {FEW}", None),
    "recipe-glm": (TASK, f"{ONE} --config recipes/glm.toml", None),
    "recipe-regional": (TASK, f"{ONE} --config recipes/regional.toml --min-cluster-size 3", None),
    "recipe-manifold": (
        "gifti",
        f"{SIX} --config recipes/manifold.toml {SEED} {MESH}",
        f"--config recipes/manifold.toml {MESH}",
    ),
    "recipe-contrast": (
        "water",
        f"{SIX} --config recipes/contrast.toml --conditions speech rest",
        "--config recipes/contrast.toml --n-permutations 99",
    ),
}


def main() -> None:
    """Run the release in `ROOT`, and pack what it wrote."""
    os.environ.update(NO_ET="1", NIPYPE_NO_ET="1")
    with tempfile.TemporaryDirectory() as temporary:
        code = Path(temporary)
        os.environ["TEMPLATEFLOW_HOME"] = str(code / "templateflow")
        packed = subprocess.check_output(["git", "archive", COMMIT], cwd=REPOSITORY)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(code, filter="data")
        sys.path.insert(0, str(code))
        assert Path(import_module("fpca_bids").__file__).is_relative_to(code)
        ROOT.mkdir()
        try:
            os.chdir(ROOT)
            _write_studies()
            Path("recipes").mkdir()
            for recipe in code.glob("workflows/*.toml"):
                shutil.copy(recipe, "recipes")
            manifest = {"root": str(ROOT), "cases": _run_cases(), **_interface(code)}
            Path("manifest.json").write_text(json.dumps(manifest, indent=1))
            _pack()
        finally:
            shutil.rmtree(ROOT)
    print(f"{ARCHIVE}: {ARCHIVE.stat().st_size / 1e6:.2f} MB")


def _write_studies() -> None:
    """Seven subjects of each kind, on coarse grids. In the fMRI studies sub-03 has two runs."""
    from fpca_bids.simulate.pet_study import PetStudy, write_pet_study
    from fpca_bids.simulate.task_study import Area, TaskStudy, write_task_study

    areas = [
        Area("visual", (0, -76, 4), {"static": 4.0, "moving": 4.0}, radius=28),
        Area("frontal", (0, 28, 24), {"moving": 4.0}, radius=28, patient_delay=2.0),
    ]
    study = TaskStudy(7, 2, n_volumes=64, voxel_size=18, areas=areas, event_gap=(6, 12))
    write_task_study(ROOT / "task", study)
    for path in list(Path("task").rglob("sub-0[!3]*_run-2_*")):
        path.unlink()
    written = write_pet_study(ROOT / "water", PetStudy(7, voxel_size=14, noise=0.7, resolution=14))
    _write_dynamic_pet(written.head)
    _write_surfaces()


def _write_dynamic_pet(head: Any) -> None:
    """Uptake and washout, slower at the back of the head, in frames from 15 s to 10 minutes."""
    durations = np.repeat([15.0, 60.0, 180.0, 600.0], 4)
    starts = durations.cumsum() - durations
    times = starts + durations / 2
    washout = 900 + 3000 * np.exp(-((head.distances((0, -70, 0)) / 40) ** 2))
    curves = head.baseline[..., None] * (np.exp(-times / washout[..., None]) - np.exp(-times / 60))
    _copy_descriptions("water", "dynamic")
    for subject in (1, 2, 7):
        noise = np.random.default_rng(subject).normal(1, 0.3 / np.sqrt(durations), curves.shape)
        stem = f"dynamic/sub-0{subject}/pet/sub-0{subject}_space-MNI152NLin2009cAsym_desc-preproc"
        head.save(np.int16(curves * noise), Path(f"{stem}_pet.nii.gz"))
        frames = {"FrameTimesStart": starts.tolist(), "FrameDuration": durations.tolist()}
        sidecar = {"TracerName": "raclopride", "Units": "Bq/mL", "InjectionStart": 0, **frames}
        Path(f"{stem}_pet.json").write_text(json.dumps(sidecar))


def _write_surfaces() -> None:
    """The same series as GIFTI and as CIFTI, on two spheres of 60 vertices."""
    from fpca_bids.methods.design import task_regressors
    from fpca_bids.simulate.surfaces import sphere_mesh

    def save(path: str, *arrays: tuple[np.ndarray, str]) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        darrays = [nib.gifti.GiftiDataArray(values, intent) for values, intent in arrays]
        nib.GiftiImage(darrays=darrays).to_filename(path)

    sphere, faces = sphere_mesh(60)
    for side in "LR":
        mesh = (np.float32(12 * sphere), "pointset"), (np.int32(faces), "triangle")
        save(f"meshes/hemi-{side}_midthickness.surf.gii", *mesh)
    save("meshes/hemi-L_seed.func.gii", (np.float32(sphere[:, 2] > 0.8), "none"))
    x, y, z = np.vstack([sphere, sphere]).T
    times, onsets = 2.0 * np.arange(80), 6 + 17.3 * np.arange(8)
    response = task_regressors(times, onsets, np.full(8, 3.0), ["tap"] * 8)[1][:, 0]
    events = "onset\tduration\ttrial_type\n" + "".join(f"{at:.1f}\t3\ttap\n" for at in onsets)
    left, right = (
        nib.cifti2.BrainModelAxis.from_surface(np.arange(60), 60, f"Cortex{side}")
        for side in ("Left", "Right")
    )
    for form in ("gifti", "cifti"):
        _copy_descriptions("water", form)
    for subject, run in [(3, 2), *((number, 1) for number in range(1, 8))]:
        rng = np.random.default_rng([subject, run])
        heights = np.maximum(z, 0) + rng.normal(0, 0.4) * x + rng.normal(0, 0.2) * y
        values = np.float32(np.rint(rng.normal(1000 + 40 * np.outer(response, heights), 5)))
        name = f"sub-0{subject}/func/sub-0{subject}_task-tap_run-{run}"
        for form in ("gifti", "cifti") if subject in (2, 3, 7) else ("gifti",):
            Path(form, name).parent.mkdir(parents=True, exist_ok=True)
            Path(form, f"{name}_events.tsv").write_text(events)
            Path(form, f"{name}_bold.json").write_text('{"RepetitionTime": 2.0}')
            if form == "cifti":
                axes = nib.cifti2.SeriesAxis(0, 2.0, len(times)), left + right
                image = nib.Cifti2Image(values, axes)
                image.to_filename(f"cifti/{name}_space-tiny_bold.dtseries.nii")
        for side, half in zip("LR", np.hsplit(values, 2), strict=True):
            volumes = [(volume.copy(), "time series") for volume in half]
            save(f"gifti/{name}_hemi-{side}_space-tiny_bold.func.gii", *volumes)


def _copy_descriptions(source: str, study: str) -> None:
    """Give a study the description and participants of another."""
    Path(study).mkdir()
    for name in ("dataset_description.json", "participants.tsv"):
        shutil.copy(Path(source, name), study)


def _run_cases() -> dict[str, Any]:
    """Run each case, and return its study and the options of each level."""
    from fpca_bids.cli.main import main as fpca_bids

    cases = {}
    for name, (study, *texts) in CASES.items():
        levels = zip(("participant", "group"), texts, strict=True)
        options = {level: shlex.split(text) for level, text in levels if text is not None}
        for level, words in options.items():
            command = [study, f"results/{name}", level, *words, "--nprocs", "1", "--no-report"]
            assert fpca_bids(command) == 0, command
        cases[name] = {"study": study, "options": options}
    return cases


def _interface(code: Path) -> dict[str, Any]:
    """The release's flags, and the signatures of its public functions and classes."""
    from fpca_bids.cli.parser import build_parser
    from fpca_bids.settings import options

    flags = [
        {
            "names": action.option_strings,
            "n_values": action.nargs,
            "words": [*options()[action.dest].choices, *options()[action.dest].keywords],
        }
        for action in build_parser()._actions
        if action.dest in options()
    ]
    package = import_module("fpca_bids")
    public = {f"fpca_bids:{name}": getattr(package, name) for name in package.__all__}
    for path in sorted(code.glob("fpca_bids/simulate/*_study.py")):
        module = import_module(f"fpca_bids.simulate.{path.stem}")
        for name, item in vars(module).items():
            if getattr(item, "__module__", "") == module.__name__ and not name.startswith("_"):
                public[f"{module.__name__}:{name}"] = item
    page = (code / "docs" / "python.md").read_text(encoding="utf-8")
    return {
        "flags": flags,
        "signatures": {name: _parameters(item) for name, item in public.items()},
        "examples": re.findall(r"^```python\n(.*?)^```", page, re.M | re.S),
    }


def _parameters(item: Any) -> list[dict[str, Any]]:
    """Each parameter's name and kind, and its default where that is a plain value."""
    found = []
    for one in inspect.signature(item).parameters.values():
        entry = {"name": one.name, "kind": one.kind.name, "required": one.default is one.empty}
        if isinstance(one.default, str | int | float | None) and not dataclasses.is_dataclass(item):
            entry["default"] = one.default
        found.append(entry)
    return found


def _pack() -> None:
    """Pack like files side by side, which compresses best, and without owners or dates."""
    files = [path for path in Path().rglob("*") if path.is_file() and ".locks" not in path.parts]
    with tarfile.open(ARCHIVE, "w:xz", preset=9) as archive:
        for path in sorted(files, key=lambda path: (path.suffix, path.name[::-1], path)):
            # Templates that come with nilearn are named by their place in this installation.
            content = path.read_bytes()
            if path.suffix in (".json", ".toml"):
                packages = str(Path(nib.__file__).parent.parent)
                content = content.replace(packages.encode(), b"/site-packages")
            entry = tarfile.TarInfo(path.as_posix())
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


if __name__ == "__main__":
    main()
