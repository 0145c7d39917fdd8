"""Draw every picture, and save it with a small palette."""

import io
import sys
import tempfile
from itertools import chain
from pathlib import Path

from PIL import Image

from scripts.generate import ROOT
from scripts.pictures.ideas import idea_figures
from scripts.pictures.reports import report_pictures
from scripts.tutorial import follow_tutorial

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        # The tutorial's results can be named, which saves computing them again.
        results = Path(sys.argv[1]) if sys.argv[1:] else follow_tutorial(Path(scratch))
        for name, png in chain(idea_figures(), report_pictures(results)):
            picture = Image.open(io.BytesIO(png)).convert("RGB")
            small = picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
            small.save(ROOT / "docs" / "pictures" / f"{name}.png", optimize=True)
