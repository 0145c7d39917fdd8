"""Every option, defined once. The parser, TOML files, sidecars and descriptor derive from here."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from fpca_bids.config.faults import UsageError
from fpca_bids.config.options import (
    Option,
    either,
    file_or_name,
    label,
    memory,
    number,
    option,
    whole,
)

ANALYSES = ("functional", "glm", "regional", "manifold", "contrast")
LEVELS = ("participant", "group")
FORMAT_VERSION = 1
"""Of derivatives and configuration files. Raise it with a migration when their meaning changes."""

_GROUPS = tuple(f"{name} group" for name in ANALYSES)
_TESTED = tuple(name for name in _GROUPS if name != "regional group")
_SERIES = ("functional", "glm", "regional", "manifold")
_POSITIVE = number(0, above=True)
_SHARE = number(0, 1)
_LEVEL = number(0, 0.5, above=True)


@dataclass(frozen=True)
class Settings:
    """One command's settings. None stands for a default that depends on the analysis or data."""

    bids_dir: Path
    output_dir: Path
    level: str
    command: str = ""

    # fmt: off
    analysis: tuple[str, ...] = option(
        (), "Choice", "analyses to run (participant level: functional; group level: all that "
        "have participant results)", nargs="+", metavar="NAME", choices=ANALYSES)

    participant_label: tuple[str, ...] = option(
        (), "Selection", "subjects to analyse, with or without sub- (all)",
        label("sub"), "LABEL", "+")
    session_label: tuple[str, ...] = option(
        (), "Selection", "sessions to analyse (all)", label("ses"), "LABEL", "+")
    task_id: tuple[str, ...] = option(
        (), "Selection", "tasks to analyse (all)", label("task"), "LABEL", "+", aliases=("-t",))
    space: str | None = option(
        None, "Selection", "space of the preprocessed images, such as MNI152NLin2009cAsym:res-2, "
        "fsLR or native (chosen by rule, and logged)", label("space"), "SPACE")
    bids_filter_file: Path | None = option(
        None, "Selection", "JSON file of entities that the images must have", Path, "FILE")
    derivatives: Path | None = option(
        None, "Selection", "the preprocessed images of a raw BIDS_DIR", Path, "PATH",
        aliases=("-d",))

    mask: str | Path = option(
        "auto", "Mask", "auto is grey matter where a map exists for the space, else the brain "
        "mask, else intensity", Path, "auto|gm|brain|intensity|FILE",
        keywords=("auto", "gm", "brain", "intensity"),
        shapes=(*ANALYSES, "contrast group", "manifold group"))
    gm_threshold: float = option(
        0.1, "Mask", "least grey-matter probability", _SHARE, "P",
        shapes=(*ANALYSES, "contrast group"))

    smoothing_fwhm: tuple[float, ...] | None = option(
        None, "Cleaning", "spatial smoothing, one width or one per image axis (6; regional 0)",
        number(0, 100), "MM", "+", shapes=(*_SERIES, "contrast group", "manifold group"))
    high_pass_period: float | None = option(
        None, "Cleaning", "remove drift slower than this; 0 is off (128, or twice --period; "
        "PET 0)", number(0), "SECONDS", shapes=("functional", "glm", "regional"))
    confounds: tuple[str, ...] = option(
        (), "Cleaning", "confounds to regress out: columns, globs or named sets such as motion "
        "(none)", str, "NAME", "+", shapes=_SERIES)
    dummy_scans: int | str = option(
        "auto", "Cleaning", "first volumes to drop; auto follows the confounds file",
        either(["auto"], whole(0)), "auto|N", shapes=ANALYSES)
    fd_threshold: float | None = option(
        None, "Cleaning", "censor volumes that moved further than this (off)", _POSITIVE, "MM",
        shapes=ANALYSES)
    proportional_scaling: bool | None = option(
        None, "Cleaning", "divide each image by its mean over the mask (on for PET)",
        shapes=(*_SERIES, "contrast group"))
    standardize: str | None = option(
        None, "Cleaning", "scale of each series; none only removes its mean (zscore; glm percent)",
        choices=("zscore", "percent", "none"), shapes=("functional", "glm"))
    slice_timing: bool = option(
        True, "Cleaning", "give each slice of a raw image its own acquisition times (on)",
        shapes=("functional", "glm", "regional", "contrast"))

    n_components: int = option(
        10, "Functional PCA", "components to write, also in manifold and contrast",
        whole(1, 1000), "N",
        shapes=("functional", "functional group", "manifold group", "contrast group"))
    basis: str = option(
        "bspline", "Functional PCA", "basis of the curves", choices=("bspline", "fourier"),
        shapes=("functional",))
    n_basis: int | None = option(
        None, "Functional PCA", "number of basis functions (a knot at each scan)",
        whole(3), "N", shapes=("functional",))
    spline_lambda: float | str = option(
        "gcv", "Functional PCA", "roughness penalty in s³, or chosen per voxel by GCV",
        either(["gcv"], number(0)), "gcv|NUMBER", shapes=("functional",))
    period: float | None = option(
        None, "Functional PCA", "fold the run onto one cycle of this length", _POSITIVE,
        "SECONDS", shapes=("functional",))
    window: tuple[float, float] | None = option(
        None, "Functional PCA", "fit the scans in this window around each event, in seconds",
        number(), ("START", "END"), 2, shapes=("functional",))
    conditions: tuple[str, ...] = option(
        (), "Functional PCA", "trial types for --window and for regional activation (all); "
        "for contrast, the two tasks, sessions or trial types A B", str, "NAME", "+",
        shapes=("functional", "regional", "contrast", "contrast group"))
    rotation: str = option(
        "none", "Functional PCA", "rotate the components towards separate maps",
        choices=("none", "varimax", "orthoblique"), shapes=("functional",))
    save_smoothed: bool = option(False, "Functional PCA", "also write the fitted series")

    contrast: tuple[str, ...] = option(
        (), "GLM", "contrasts such as 'faces=famous + novel' (each condition)", str,
        "NAME=EXPRESSION", "+", shapes=("glm",))
    noise_model: str = option(
        "gcv-spline", "GLM", "treatment of autocorrelation; ar holds its error rate best",
        choices=("gcv-spline", "ar", "hrf", "none"), shapes=("glm",))
    hrf: str = option(
        "spm", "GLM", "haemodynamic response", choices=("spm", "glover", "two-gamma"),
        shapes=("glm",))
    drift: str = option(
        "cosine", "GLM", "cosines down to --high-pass-period, or a cubic polynomial",
        choices=("cosine", "polynomial"), shapes=("glm",))

    atlas: str | Path | None = option(
        None, "Regional PCA", "label image, or a TemplateFlow atlas by name; also holds "
        "--seed-region", file_or_name, "FILE|NAME", shapes=("regional", "manifold"))
    p_threshold: float = option(
        0.01, "Regional PCA", "voxelwise threshold of activation", _LEVEL, "P",
        shapes=("regional",))
    min_cluster_size: int = option(
        10, "Regional PCA", "fewest voxels in an activated region", whole(1), "N",
        shapes=("regional",))
    region_sets: tuple[str, ...] = option(
        (), "Regional PCA", "further sets of regions to analyse together", str, "A+B", "+",
        shapes=("regional",))
    control_region: str | None = option(
        None, "Regional PCA", "pair each region with this one", str, "NAME", shapes=("regional",))
    within_slice: bool = option(
        False, "Regional PCA", "use only the voxels of one slice in each set, as the paper does",
        shapes=("regional",))
    count_rule: str = option(
        "scree", "Regional PCA", "how nodes are counted", choices=("scree", "surrogate"),
        shapes=("regional",))
    scree_drop: float = option(
        0.3, "Regional PCA", "least fall from an eigenvalue to the next that counts as large",
        _SHARE, "SHARE", shapes=("regional",))
    scree_floor: float = option(
        0.25, "Regional PCA", "least share of the first eigenvalue that a node must reach",
        _SHARE, "SHARE", shapes=("regional",))
    max_pairs: int = option(
        60, "Regional PCA", "most pairs of regions formed automatically", whole(0), "N",
        shapes=("regional",))

    seed_region: str | Path | None = option(
        None, "Manifold PCA", "seed: a label of --atlas, or a mask; join several with +",
        file_or_name, "LABEL|FILE", shapes=("manifold",))
    band_pass: tuple[float, float] = option(
        (0.009, 0.08), "Manifold PCA", "frequencies kept", number(0), ("LOW_HZ", "HIGH_HZ"), 2,
        shapes=("manifold",))
    mesh: tuple[Path, ...] = option(
        (), "Manifold PCA", "a GIFTI mesh per hemisphere, for any analysis of surface data "
        "(TemplateFlow's, or nilearn's fsaverage5)", Path, "FILE", "+",
        shapes=(*_SERIES, "manifold group"))
    manifold_lambda: float | str = option(
        "kfold", "Manifold PCA", "roughness penalty in mm², or how it is chosen",
        either(["kfold", "gcv"], _POSITIVE), "kfold|gcv|NUMBER", shapes=("manifold group",))

    null: str = option(
        "spectral", "Contrast PCA", "null of the permutation test; voxel is the paper's and is "
        "too liberal on smooth images", choices=("spectral", "voxel"), shapes=("contrast group",))
    center: bool = option(
        False, "Contrast PCA", "remove the mean over subjects first", shapes=("contrast group",))
    oblique_power: float = option(
        1.0, "Contrast PCA", "orthoblique rotation, from 0 (orthogonal) to 1 (fully oblique)",
        _SHARE, "P", shapes=("contrast group", "functional"))
    alpha: float = option(
        0.05, "Contrast PCA", "error rate of group tests and of --count-rule surrogate", _LEVEL,
        "P", shapes=(*_TESTED, "regional"))

    input_maps: str | None = option(
        None, "Group", "ready-made maps below BIDS_DIR, one per subject, for contrast and "
        "manifold", str, "GLOB", shapes=("manifold group", "contrast group"))
    n_permutations: int = option(
        999, "Group", "permutations per test", whole(1, 1_000_000), "N", shapes=_TESTED)
    group_by: str | None = option(
        None, "Group", "column of participants.tsv that names the groups to compare", str,
        "COLUMN", shapes=_TESTED)
    covariates: tuple[str, ...] = option(
        (), "Group", "columns of participants.tsv to test and adjust for", str, "COLUMN", "+",
        shapes=_TESTED)

    nprocs: int | None = option(
        None, "Running", "cores to use in all (those allowed to the job)", whole(1), "N",
        aliases=("--n-cpus", "--nthreads"))
    omp_nthreads: int | None = option(
        None, "Running", "threads per worker (the cores shared evenly)", whole(1), "N")
    mem: str | None = option(
        None, "Running", "memory to stay within, with its unit (what the job is allowed)",
        memory, "8G")
    work_dir: Path | None = option(
        None, "Running", "keep intermediate results here for reruns (a temporary folder)", Path,
        "PATH", aliases=("-w",))
    use_plugin: Path | None = option(
        None, "Running", "YAML file that names a Nipype execution plugin", Path, "FILE")
    write_graph: bool = option(False, "Running", "write the workflow graph to OUTPUT_DIR/logs")
    random_seed: int = option(
        0, "Running", "seed of surrogates, folds and permutations", whole(0, 2**32 - 1), "N",
        shapes=("regional", *_TESTED))
    no_report: bool = option(False, "Running", "write no HTML report")
    reports_only: bool = option(False, "Running", "rebuild the reports from saved results")
    dry_run: bool = option(
        False, "Running", "list the runs, their companions, timing and memory; write nothing")
    skip_bids_validation: bool = option(
        False, "Running", "accept file names that BIDS does not allow")
    verbose: bool = option(False, "Running", "name each step as it runs", aliases=("-v",))
    # fmt: on

    def __post_init__(self) -> None:
        if self.smoothing_fwhm is not None and len(self.smoothing_fwhm) not in (1, 3):
            raise UsageError("--smoothing-fwhm takes one width or three.", "Give MM or MM MM MM.")
        if self.period and self.window:
            raise UsageError("--period and --window are two time axes.", "Choose one of them.")
        if self.no_report and self.reports_only:
            raise UsageError("--no-report contradicts --reports-only.", "Choose one of them.")
        if len(self.mesh) > 2:
            raise UsageError("--mesh takes a file per hemisphere.", "Give one or two files.")
        for flag, pair in (("--window", self.window), ("--band-pass", self.band_pass)):
            if pair and pair[0] >= pair[1]:
                raise UsageError(f"{flag} must rise.", "Give the lower value first.")

    def fwhm(self, analysis: str) -> tuple[float, ...]:
        """The smoothing along the three image axes, in mm."""
        widths = self.smoothing_fwhm or ((0.0,) if analysis == "regional" else (6.0,))
        return widths * (3 // len(widths))

    def surface_fwhm(self, analysis: str) -> float:
        """The smoothing along a mesh, in mm."""
        width, *others = set(self.fwhm(analysis))
        if others:
            raise UsageError("A surface has no axes to smooth along.", "Give one --smoothing-fwhm.")
        return width

    def drift_period(self, analysis: str, suffix: str) -> float:
        """The high-pass cut-off in seconds for a `bold` or `pet` image; 0 is off."""
        if self.high_pass_period is not None:
            return self.high_pass_period
        if suffix == "pet":
            return 0.0
        return 2 * self.period if self.period and analysis == "functional" else 128.0

    def scales(self, suffix: str) -> bool:
        """Whether `bold` or `pet` images are scaled proportionally."""
        return suffix == "pet" if self.proportional_scaling is None else self.proportional_scaling

    def scale(self, analysis: str) -> str:
        """How the series of an analysis are standardised."""
        return self.standardize or ("percent" if analysis == "glm" else "zscore")

    def recorded(self, analysis: str, suffix: str = "bold") -> dict[str, Any]:
        """The settings that shape an analysis at this level, as JSON, with defaults filled in."""
        key = analysis if self.level == "participant" else f"{analysis} group"
        effective = {
            "smoothing_fwhm": self.fwhm(analysis),
            "high_pass_period": self.drift_period(analysis, suffix),
            "standardize": self.scale(analysis),
            "proportional_scaling": self.scales(suffix),
        }
        return {
            name: plain(effective.get(name, getattr(self, name)))
            for name, spec in options().items()
            if key in spec.shapes
        }


def options() -> dict[str, Option]:
    """The options by field name, in the order of `--help`."""
    return {item.name: item.metadata["option"] for item in fields(Settings) if item.metadata}


def defaults() -> dict[str, Any]:
    return {item.name: item.default for item in fields(Settings) if item.metadata}


def plain(value: Any) -> Any:
    """A setting's value as JSON and TOML hold it."""
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value
