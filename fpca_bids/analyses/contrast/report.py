"""The report's section on one run's condition images."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fpca_bids.analyses.contrast.outputs import mean_image
from fpca_bids.derivatives.records import Record
from fpca_bids.formats.geometry import Domain
from fpca_bids.reporting.blocks import Block, Figure, Paragraph, Picture, Section
from fpca_bids.reporting.brain.painter import BrainPainter
from fpca_bids.reporting.wording import counted

_CHECK = (
    "Check that the brain is whole and lies as it does for the other subjects: the group level "
    "keeps only the voxels that every image covers."
)


def section(record: Record, meshes: Sequence[Path]) -> Section:
    """Show each condition's image and, where the run holds both, their difference."""
    domain, conditions = record.domain("contrast"), record.summary["Conditions"]
    whole = Domain(domain.geometry, np.ones_like(domain.mask))
    images = {
        name: record.maps(mean_image(record.suffix), whole, condition=facts["Label"])[:, 0]
        for name, facts in conditions.items()
    }
    painter = BrainPainter(domain, next(iter(images.values())))
    masked = {name: image[domain.mask] for name, image in images.items()}
    unit = record.summary["Units"] or "image units"
    blocks: list[Block] = [Paragraph(_finding(record), "finding")]
    noun = "frame" if record.suffix == "pet" else "volume"
    for name, values in masked.items():
        title, count = f"Image of {name}", counted(conditions[name]["Volumes"], noun)
        picture = Picture.of(painter.paint(values, style="sequential", unit=unit), title)
        blocks.append(Figure(f"{title}, from {count}", [picture], _CHECK))
    blocks += _difference(painter, masked, unit)
    return Section("Condition images for contrast PCA", blocks)


def _finding(record: Record) -> str:
    """Say which condition images this run gives."""
    held, compared = record.summary["Conditions"], record.summary["Compared"]
    return (
        f"This {'scan' if record.suffix == 'pet' else 'run'} gives the "
        f"{'images' if len(held) > 1 else 'image'} of {' and '.join(held)} for the difference "
        f"{' − '.join(compared)}. The components come at the group level."
    )


def _difference(
    painter: BrainPainter, images: dict[str, np.ndarray], unit: str
) -> Iterator[Figure]:
    """Draw the difference of the two condition images, if there are two."""
    if len(images) == 2:
        title = " − ".join(images)
        drawn = painter.paint(np.subtract(*images.values()), unit=unit)
        yield Figure(
            title,
            [Picture.of(drawn, f"Image of {title}")],
            "This run's difference before scaling and smoothing, so it is mostly noise. A bright "
            "rim points to head motion between the conditions.",
        )
