"""Rewrite the files that derive from the options and outputs. A test holds them current."""

from pathlib import Path

from scripts.descriptor import descriptor
from scripts.reference_pages import files_page, options_page

ROOT = Path(__file__).parent.parent
GENERATED = {
    "docs/options.md": options_page,
    "docs/files.md": files_page,
    "workflows/boutiques.json": descriptor,
}

if __name__ == "__main__":
    for name, content in GENERATED.items():
        (ROOT / name).write_text(content(), encoding="utf-8")
