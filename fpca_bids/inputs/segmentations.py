"""Choosing between a data set's images and its region tables, and among the tables."""

from pathlib import Path

from fpca_bids.config.faults import NotFoundError, UsageError
from fpca_bids.formats.tables import listing
from fpca_bids.inputs.index import File

_UNLABELLED = "none"


def segmentation_of(table: File) -> str:
    """Give the label by which --segmentation chooses a table."""
    tags = table.tags
    # PETPrep's reference curves have ref- or label-, and its first versions put seg- in desc-.
    for key in ("ref", "label", "seg", "atlas"):
        if key in tags:
            return tags[key]
    desc = tags.get("desc", "preproc")
    return _UNLABELLED if desc in ("preproc", "denoised") else desc


def choose_tables(tables: list[File], asked: str | None, root: Path) -> list[File]:
    """Keep the tables of the segmentation that was asked for, or of the only one."""
    offered = sorted(set(map(segmentation_of, tables)))
    if asked is None:
        whole = [table for table in tables if not {"ref", "label"} & table.tags.keys()] or tables
        if len(set(map(segmentation_of, whole))) > 1:
            raise UsageError(
                f"There are region tables of several segmentations: {listing(offered, limit=40)}.",
                "Choose one with --segmentation.",
                root,
            )
        return whole
    wanted = asked.removeprefix("seg-").removeprefix("atlas-")
    if wanted not in offered:
        wanted = next((name for name in offered if name.lower() == wanted.lower()), wanted)
    if chosen := [table for table in tables if segmentation_of(table) == wanted]:
        return chosen
    remedy = (
        f"The segmentations are {listing(offered, limit=40)}."
        if offered
        else "Tables are named like sub-01/func/sub-01_task-rest_seg-NAME_timeseries.tsv or "
        "sub-01/pet/sub-01_seg-NAME_tacs.tsv. To make them from images, use --average-regions."
    )
    raise NotFoundError(f"No region table has the segmentation {wanted!r}.", remedy, root)


def unused_tables(tables: list[File]) -> list[str]:
    """Note that images are analysed although there are tables too."""
    if not tables:
        return []
    offered = listing(sorted(set(map(segmentation_of, tables))))
    return [f"Using images; there are also region tables ({offered}). Choose with --segmentation."]
