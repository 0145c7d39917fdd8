"""Finding a study's runs, with every problem that names, sidecars and headers reveal."""

from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from fpca_bids.config.faults import DataError, Fault, NotFoundError, UsageError
from fpca_bids.formats.tables import listing
from fpca_bids.inputs import roots
from fpca_bids.inputs.assembly import (
    Sources,
    assemble,
    check_name,
    has_kinetics,
    is_denoised,
    run_entities,
)
from fpca_bids.inputs.companions import Acquisition, acquisition
from fpca_bids.inputs.index import File, Index, index_files
from fpca_bids.inputs.region_runs import averaged
from fpca_bids.inputs.run import Run
from fpca_bids.inputs.segmentations import choose_tables, unused_tables
from fpca_bids.inputs.selection import (
    Selection,
    apply_selection,
    choose_subjects,
    look_alike_labels,
)
from fpca_bids.inputs.versions import best_version, describe_choice

_ScanKey = tuple[tuple[str, ...], str, Acquisition]
_Scans = dict[_ScanKey, list[File]]


@dataclass(frozen=True)
class Rejected:
    """A run that cannot be analysed."""

    entities: dict[str, str]
    suffix: str
    image: Path
    fault: Fault


@dataclass(frozen=True)
class Study:
    """The runs that were asked for, in the order of their names."""

    runs: tuple[Run, ...]
    failures: tuple[Rejected, ...]
    notes: tuple[str, ...]
    roots: dict[str, Path]
    """The "raw" data set, the "preprocessed" one, or both."""
    warnings: tuple[str, ...] = ()
    """On runs that were perhaps left out by mistake. `notes` only inform."""


def find_runs(bids_dir: Path, selection: Selection) -> Study:
    """Find and describe the selected runs. A faulty run is set aside; a study's fault is raised."""
    sources, subjects, notes = _open(Path(bids_dir), selection)
    root = sources.images.root
    present, kind_notes = _series(sources.images, selection)
    images, selection_notes = apply_selection(present, selection, root)
    notes += kind_notes + selection_notes
    if without := sorted(set(subjects) - {image.subject for image in images}):
        notes.append(f"No image was found or selected for the subjects {listing(without)}.")
    scans = _by_scan(images)
    notes += _lacking_space(present, scans, selection, root)
    if joined := _concatenations(scans, sources):
        names = listing((scans[key][0].path.name for key in joined), limit=3)
        notes.append(f"Concatenations of other denoised runs are left out: {names}.")
        scans = {key: files for key, files in scans.items() if key not in joined}
    chosen = [best_version(files, selection.prefer_surface) for files in scans.values()]
    notes += describe_choice(chosen, list(scans.values()))
    runs, failures = _assemble_all(chosen, sources, selection)
    found = {"preprocessed" if sources.derivative else "raw": root}
    if sources.raw:
        found["raw"] = sources.raw.root
    warnings = tuple(look_alike_labels(present, selection))
    return Study(tuple(runs), tuple(failures), tuple(notes), found, warnings)


def _open(bids_dir: Path, selection: Selection) -> tuple[Sources, list[str], list[str]]:
    """Index the data set and its raw source; also give the selected subjects, and notes."""
    given = roots.existing_folder(bids_dir)
    root = roots.existing_folder(Path(selection.derivatives)) if selection.derivatives else given
    if selection.exclude and selection.exclude.resolve() in (given, root):
        raise UsageError("The output folder is also an input.", "Choose another for output.", root)
    subjects = choose_subjects(_present_subjects(root), selection.participants, root)
    derivative = root != given or roots.is_derivative(root)
    index = index_files(root, subjects, selection.exclude)
    if not derivative:
        unused = tuple(roots.nested_data_sets(root / "derivatives"))
        return Sources(index, False, None, unused), subjects, []
    raw_root = roots.find_raw_root(bids_dir)
    raw = index_files(raw_root, subjects, selection.exclude) if raw_root else None
    notes = []
    everyone = roots.list_subjects(given) if not selection.participants else []
    if left := sorted(set(everyone) - set(subjects)):
        notes.append(f"{root} lacks the subjects {listing(left)}, which are left out.")
    return Sources(index, True, raw, ()), subjects, notes


def _present_subjects(root: Path) -> list[str]:
    """List a data set's subjects, or explain why the folder is no input."""
    if roots.is_own_output(root):
        remedy = "Give the data that it was made from."
        raise DataError("This folder holds the output of fpca-bids.", remedy, root)
    if subjects := roots.list_subjects(root):
        return subjects
    inner = [] if root.name.startswith("sub-") else roots.nested_data_sets(root)
    hint = f", such as {inner[0]}" if inner else ""
    raise NotFoundError(
        "The folder has no sub-* folders.", f"Give the top folder of a BIDS data set{hint}.", root
    )


def _series(index: Index, selection: Selection) -> tuple[list[File], list[str]]:
    """List the magnitude images or else the region tables, or explain why there are none."""
    files = index.files()
    tables = [file for file in files if file.form == "regions"]
    if selection.segmentation:
        return choose_tables(tables, selection.segmentation, index.root), []
    series = [file for file in files if file.suffix in ("bold", "pet") and file.form]
    # Before 1.2 the names run "..._bold_space-X_preproc" and "..._bold_space-X.L.func.gii".
    old = [file for file in files if "_bold_" in file.path.name]
    if images := [f for f in series if f.tags.get("part", "mag") == "mag" and f not in old]:
        return images, [] if selection.average_within else unused_tables(tables)
    if tables and selection.average_within:
        cause = "--average-regions needs images, and this data set has only region tables."
        raise UsageError(cause, "Leave the option out.", index.root)
    if tables:
        return choose_tables(tables, None, index.root), []
    if old:
        raise DataError(
            "The files are named as fMRIPrep did before version 1.2.",
            "Preprocess again with a later version.",
            old[0].path,
        )
    if any(file.suffix == "boldref" for file in files):
        raise DataError(
            "There are reference images but no preprocessed series, as fMRIPrep leaves it with "
            "--level minimal or resampling.",
            "Run fMRIPrep again with --level full.",
            index.root,
        )
    raise NotFoundError(
        "There are no bold or pet images, and no region tables, for the subjects asked for.",
        "Images are named like sub-01/func/sub-01_task-rest_bold.nii.gz, and tables like "
        "sub-01/func/sub-01_task-rest_seg-NAME_timeseries.tsv. "
        "For ready-made maps, use --input-maps at the group level.",
        index.root,
    )


def _by_scan(images: list[File]) -> _Scans:
    """Group images by acquisition, so that all spaces and forms of one scan are together."""
    scans: _Scans = defaultdict(list)
    for image in images:
        scans[image.folder, image.modality, acquisition(image)].append(image)
    return scans


def _concatenations(scans: _Scans, sources: Sources) -> list[_ScanKey]:
    """Find the runs that XCP-D joined and saved again, under a name without run or direction."""
    denoised = [key for key, files in scans.items() if is_denoised(files[0], sources)]
    shortened = {
        (folder, suffix, shorter)
        for folder, suffix, tags in denoised
        for dropped in (("run",), ("run", "dir"))
        if (shorter := frozenset(tag for tag in tags if tag[0] not in dropped)) != tags
    }
    return [key for key in denoised if key in shortened]


def _lacking_space(
    present: list[File], scans: _Scans, selection: Selection, root: Path
) -> list[str]:
    """Note the runs that --space leaves out because they have no image in that space."""
    if not selection.space:
        return []
    in_any_space, _ = apply_selection(present, replace(selection, space=None), root)
    lacking = [own[0].path.name for key, own in _by_scan(in_any_space).items() if key not in scans]
    note = f"Runs with no image in {selection.space} are left out: {listing(lacking, limit=3)}."
    return [note] if lacking else []


def _assemble_all(
    chosen: list[list[File]], sources: Sources, selection: Selection
) -> tuple[list[Run], list[Rejected]]:
    """Make a Run of each scan's files, setting aside those with a fault or a clashing name."""
    runs: dict[str, Run] = {}
    failures = []
    for files in chosen:
        image = files[0]
        try:
            if selection.check_names:
                check_name(image)
            run = _as_selected(assemble(files, sources), selection)
            first = runs.setdefault(f"{run.name}_{run.suffix}".casefold(), run)
            if first is not run:
                raise DataError(
                    f"Its results would have the same name as those of {first.images[0]}.",
                    "Rename one, or analyse it separately with --bids-filter-file.",
                )
        except Fault as fault:
            named = fault.about(image.path)
            failures.append(Rejected(run_entities(image), image.modality, image.path, named))
    return list(runs.values()), failures


def _as_selected(run: Run, selection: Selection) -> Run:
    """Settle whether a run is dynamic PET, is averaged within regions, and skips censored rows."""
    run = replace(run, dynamic_pet=selection.kinetics and has_kinetics(run))
    if selection.average_within:
        run = averaged(run, selection.average_within)
    if not run.censored:
        return run
    count = len(run.censored)
    if run.regions:
        note = f"{count} volumes were censored (interpolated, or n/a throughout), and are left out."
        return replace(run, notes=(*run.notes, note))
    note = f"{count} censored volumes were interpolated, and stay in."
    return replace(run, censored=(), notes=(*run.notes, note))
