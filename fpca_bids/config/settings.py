"""The options that several analyses share. Each analysis adds its own in a subclass.

The parser, configuration files, sidecars and the Boutiques descriptor all derive from these.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from fpca_bids.config.faults import UsageError
from fpca_bids.config.options import (
    ERROR_RATE,
    POSITIVE,
    SHARE,
    either,
    file_or_name,
    label,
    memory,
    number,
    option,
    whole,
)

LEVELS = ("participant", "group")
FORMAT_VERSION = 2
"""Of derivatives and configuration files. It rises when a default or a file's meaning changes."""

# Sets of the options below, for an analysis's `Spec` to name those that change its results.
MASKING = ("mask", "gm_threshold", "dummy_scans", "fd_threshold")
_SOURCE = ("average_regions", "atlas", "kinetics")
CLEANING = (*MASKING, *_SOURCE, "smoothing_fwhm", "confounds", "proportional_scaling", "mesh")
GROUP_TESTS = (
    "alpha", "n_permutations", "group_by", "covariates", "random_seed", "paired", "rank_covariates"
)  # fmt: skip
MAP_TESTS = (*GROUP_TESTS, "correction", "atlas", "mesh")


@dataclass(frozen=True)
class Settings:
    """One command's settings. None stands for a default that depends on the analysis or data."""

    bids_dir: Path
    output_dir: Path
    level: str
    command: str = ""
    format_version: int = FORMAT_VERSION
    """Whose defaults hold: an earlier one if --config names a file of an earlier release."""
    own: Mapping[str, Any] = field(default_factory=dict)
    """The values of the analyses' own options. `Spec.settings_from` turns them into fields."""
    typed: frozenset[str] = field(default=frozenset(), compare=False)
    """The options that were given as flags."""

    default_fwhm: ClassVar[float] = 6.0
    default_scale: ClassVar[str] = "zscore"
    reads_atlas: ClassVar[bool] = False
    """Whether the analysis has a use of its own for --atlas."""

    # fmt: off
    analysis: tuple[str, ...] = option(
        (), "Choice", "analyses to run (participant level: functional; group level: all that "
        "have participant results)", str, "NAME", "+")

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
    segmentation: str | None = option(
        None, "Selection", "read the region tables with this seg- or atlas- label (images, or "
        "else the only kind of table)", str, "NAME")
    average_regions: bool = option(
        False, "Selection", "average each image within the regions of --atlas, save that table, "
        "and go on as with a table")

    mask: str | Path = option(
        "auto", "Mask", "auto is grey matter where a map exists for the space, else the brain "
        "mask, else intensity", Path, "auto|gm|brain|intensity|FILE",
        keywords=("auto", "gm", "brain", "intensity"))
    gm_threshold: float = option(
        0.1, "Mask", "least grey-matter probability", SHARE, "P")

    smoothing_fwhm: tuple[float, ...] | None = option(
        None, "Cleaning", "spatial smoothing, one width or one per image axis (6; regional and "
        "regions 0)",
        number(0, 100), "MM", "+")
    high_pass_period: float | None = option(
        None, "Cleaning", "remove drift slower than this; 0 is off (128, or twice --period; "
        "PET 0)", number(0), "SECONDS")
    confounds: tuple[str, ...] = option(
        (), "Cleaning", "confounds to regress out: columns, globs or named sets such as motion "
        "(none)", str, "NAME", "+")
    dummy_scans: int | str = option(
        "auto", "Cleaning", "first volumes to drop; auto follows the confounds file",
        either(["auto"], whole(0)), "auto|N")
    fd_threshold: float | None = option(
        None, "Cleaning", "censor volumes that moved further than this (off)", POSITIVE, "MM")
    proportional_scaling: bool | None = option(
        None, "Cleaning", "divide each image by its mean over the mask (on for PET, unless "
        "dynamic)")
    standardize: str | None = option(
        None, "Cleaning", "scale of each series; mean divides it by its mean over time; none "
        "only removes its mean, and leaves dynamic PET as it is (zscore; dynamic PET none; glm "
        "and response percent)", choices=("zscore", "percent", "mean", "none"),
        replaces="reference_region")
    reference_region: str | None = option(
        None, "Cleaning", "divide every series by this region's mean over time; join several "
        "with +; for images, a region of --atlas", str, "NAME", replaces="standardize")
    kinetics: bool = option(
        True, "Cleaning", "treat PET of several frames as dynamic: keep its kinetics and weight "
        "frames by their length (on, but not for water PET with events)", earlier={1: False})
    slice_timing: bool = option(
        True, "Cleaning", "give each slice of a raw image its own acquisition times (on)")

    n_components: int = option(
        10, "Several analyses", "components to write",
        whole(1, 1000), "N")
    conditions: tuple[str, ...] = option(
        (), "Several analyses", "trial types for --window and for regional activation (all); "
        "for contrast, the two tasks, sessions or trial types A B", str, "NAME", "+")
    contrast: tuple[str, ...] = option(
        (), "Several analyses", "GLM contrasts such as 'faces=famous + novel' (each "
        "condition)", str, "NAME=EXPRESSION", "+")
    oblique_power: float = option(
        1.0, "Several analyses", "orthoblique rotation, from 0 (orthogonal) to 1 (fully "
        "oblique)", SHARE, "P")
    atlas: str | Path | None = option(
        None, "Several analyses", "label image, or a TemplateFlow atlas by name; also for "
        "--average-regions, --reference-region and --seed-region", file_or_name, "FILE|NAME")
    mesh: tuple[Path, ...] = option(
        (), "Several analyses", "a GIFTI mesh per hemisphere, for any analysis of surface "
        "data (TemplateFlow's, or nilearn's fsaverage5)", Path, "FILE", "+")
    alpha: float = option(
        0.05, "Several analyses", "error rate of group tests and of --count-rule surrogate",
        ERROR_RATE, "P")

    input_maps: str | None = option(
        None, "Group", "ready-made maps below BIDS_DIR, one per subject, for contrast and "
        "manifold", str, "GLOB")
    n_permutations: int = option(
        999, "Group", "permutations per test; contrast stops sooner once its verdict is clear",
        whole(1, 1_000_000), "N")
    group_by: str | None = option(
        None, "Group", "column of participants.tsv that names the groups to compare", str,
        "COLUMN")
    covariates: tuple[str, ...] = option(
        (), "Group", "columns of participants.tsv to test and adjust for", str, "COLUMN", "+")
    paired: tuple[str, str] | None = option(
        None, "Group", "test B minus A within people; A and B are two sessions or two tasks", str,
        ("A", "B"), 2)
    correction: str = option(
        "max-t", "Group", "correct tests of maps over points, or by threshold-free cluster "
        "enhancement", choices=("max-t", "tfce"))
    rank_covariates: bool = option(False, "Group", "test the ranks of numeric covariates")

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
        0, "Running", "seed of surrogates, folds and permutations", whole(0, 2**32 - 1), "N")
    no_report: bool = option(False, "Running", "write no HTML report")
    reports_only: bool = option(False, "Running", "rebuild the reports from saved results")
    dry_run: bool = option(
        False, "Running", "list the runs, their companions, timing and memory; write nothing")
    skip_bids_validation: bool = option(
        False, "Running", "accept file names that BIDS does not allow")
    verbose: bool = option(False, "Running", "name each step as it runs", aliases=("-v",))
    # fmt: on

    def __post_init__(self) -> None:
        """Refuse options that contradict each other."""
        if self.smoothing_fwhm is not None and len(self.smoothing_fwhm) not in (1, 3):
            raise UsageError("--smoothing-fwhm takes one width or three.", "Give MM or MM MM MM.")
        if self.no_report and self.reports_only:
            raise UsageError("--no-report contradicts --reports-only.", "Choose one of them.")
        if self.paired and self.paired[0] == self.paired[1]:
            raise UsageError("--paired names the same twice.", "Give two sessions or two tasks.")
        if len(self.mesh) > 2:
            raise UsageError("--mesh takes a file per hemisphere.", "Give one or two files.")
        if self.segmentation and self.average_regions:
            cause = "--segmentation reads tables, and --average-regions makes them from images."
            raise UsageError(cause, "Choose one of them.")
        other_scale = self.proportional_scaling or self.standardize not in (None, "mean")
        if self.reference_region and other_scale:
            cause = "--reference-region is a scaling of its own."
            raise UsageError(cause, "Leave out --standardize and --proportional-scaling.")

    @property
    def fwhm(self) -> tuple[float, ...]:
        """The smoothing along the three image axes, in mm."""
        widths = self.smoothing_fwhm or (self.default_fwhm,)
        return widths * (3 // len(widths))

    @property
    def surface_fwhm(self) -> float:
        """The smoothing along a mesh, in mm."""
        width, *others = set(self.fwhm)
        if others:
            raise UsageError("A surface has no axes to smooth along.", "Give one --smoothing-fwhm.")
        return width

    @property
    def scale(self) -> str:
        """How each series is standardised: a choice of --standardize."""
        return self.standardize or self.default_scale

    def drift_period(self, suffix: str) -> float:
        """The high-pass cut-off in seconds for a `bold` or `pet` image; 0 is off."""
        if self.high_pass_period is not None:
            return self.high_pass_period
        return 0.0 if suffix == "pet" else 128.0

    def band(self, suffix: str) -> tuple[float, float | None]:
        """The temporal filter: its high-pass period in seconds, and any low-pass limit in Hz."""
        return self.drift_period(suffix), None

    def scales(self, suffix: str) -> bool:
        """Whether `bold` or `pet` images are scaled proportionally."""
        return suffix == "pet" if self.proportional_scaling is None else self.proportional_scaling

    def resolved(self, suffix: str) -> dict[str, Any]:
        """The values in force for the options whose defaults depend on the analysis or the data."""
        return {
            "smoothing_fwhm": self.fwhm,
            "high_pass_period": self.drift_period(suffix),
            "standardize": self.scale,
            "proportional_scaling": self.scales(suffix),
        }

    def idle(self) -> Iterator[tuple[str, str]]:
        """The options that the others leave without effect, each with what it would need."""
        if self.mask not in ("auto", "gm"):
            yield "gm_threshold", "--mask auto or gm"
        if not self.covariates:
            yield "rank_covariates", "--covariates"
        needs_atlas = self.reads_atlas or self.average_regions or self.reference_region
        if self.level == "participant" and not needs_atlas:
            yield (
                "atlas",
                "--analysis regional or manifold, --average-regions or --reference-region",
            )


def require_rising(flag: str, pair: tuple[float, float] | None) -> None:
    """Refuse a range whose ends are in the wrong order."""
    if pair and pair[0] >= pair[1]:
        raise UsageError(f"{flag} must rise.", "Give the lower value first.")
