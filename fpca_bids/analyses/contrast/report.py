"""The report's section on one run's condition images."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL import Image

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
    for name, values in masked.items():
        count = counted(
            conditions[name]["Volumes"], "frame" if record.suffix == "pet" else "volume"
        )
        drawn = painter.paint(values, style="sequential", unit=unit)
        blocks.append(Figure(f"Image of {name}, from {count}", [_picture(drawn, name)], _CHECK))
    return Section(
        "Condition images for contrast PCA", [*blocks, *_difference(painter, masked, unit)]
    )


def _finding(record: Record) -> str:
    held, compared = record.summary["Conditions"], record.summary["Compared"]
    return (
        f"This {'scan' if record.suffix == 'pet' else 'run'} gives the "
        f"image{'s' * (len(held) > 1)} of {' and '.join(held)} for the difference "
        f"{' − '.join(compared)}. The components come at the group level."
    )


def _difference(
    painter: BrainPainter, images: dict[str, np.ndarray], unit: str
) -> Iterator[Figure]:
    if len(images) == 2:
        title = " − ".join(images)
        drawn = painter.paint(np.subtract(*images.values()), unit=unit)
        yield Figure(
            title,
            [_picture(drawn, title)],
            "This run's difference before scaling and smoothing, so it is mostly noise. A bright "
            "rim points to head motion between the conditions.",
        )


def _picture(image: Image.Image, name: str) -> Picture:
    return Picture.of(image, f"Image of {name}")
