"""Text and JSON files, however an editor or a spreadsheet saved them."""

import json
import re
import unicodedata
from pathlib import Path
from typing import Any

from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.formats.limits import MAX_JSON_BYTES

# Western text has accents here and there. Other code pages give runs of such bytes, and UTF-8
# with a stray byte gives these pairs.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\0\x81\x8d\x8f\x90\x9d]")


def require_file(path: Path) -> None:
    """Raise unless `path` is a file, or a link to one whose content is present."""
    if path.is_file():
        return
    if path.is_symlink() and not path.exists():
        raise NotFoundError(
            "This is a link to content that is not here.",
            "In a DataLad data set, run `datalad get` on it.",
            path,
        )
    if path.exists():
        raise DataError("This is not a regular file.", "Give the path of a file.", path)
    raise NotFoundError("The file does not exist.", "Check its path.", path)


def read_text(path: Path, max_bytes: int) -> tuple[str, tuple[str, ...]]:
    """Read a file's text with Unix line ends, and a note if its encoding had to be assumed."""
    require_file(path)
    size = path.stat().st_size
    if size > max_bytes:
        raise DataError(
            f"The file has {size / 2**20:,.0f} MB, above the limit of {max_bytes // 2**20} MB.",
            "Check that it is the right file.",
            path,
        )
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(
            f"The file cannot be read ({error.strerror}).", "Check its permissions.", path
        ) from None
    text, notes = _decode(content, path)
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise DataError("The file is empty.", "Restore it from its source.", path)
    if text.startswith(("/annex/objects/", "version https://git-lfs")):
        raise NotFoundError(
            "This is a placeholder for content that is not here.",
            "Fetch it with `datalad get` or `git lfs pull`.",
            path,
        )
    # macOS spells an accented letter as two characters, and a keyboard as one.
    return unicodedata.normalize("NFC", text), notes


def _decode(content: bytes, path: Path) -> tuple[str, tuple[str, ...]]:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252 with a note."""
    # This knows the marks, and UTF-16 without one by the zero beside each ASCII character.
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
        if "\0" not in text:
            return text, ()
    except UnicodeDecodeError:
        if encoding == "utf-8" and not _NOT_WESTERN.search(content):
            note = f"{path.name} is not UTF-8 and was read as Windows-1252; check its accents."
            return content.decode("cp1252"), (note,)
    raise DataError(
        "The file is not text in UTF-8, UTF-16 or Windows-1252.",
        "Save it as plain text in UTF-8.",
        path,
    )


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object, its keys trimmed. A key with two different values is refused."""

    def without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        """Build one JSON object from its pairs."""
        merged: dict[str, Any] = {}
        for key, value in pairs:
            if merged.setdefault(key.strip(), value) is not value and merged[key.strip()] != value:
                raise DataError(
                    f"The key {key!r} is given twice with different values.", "Keep one.", path
                )
        return merged

    text, _ = read_text(path, MAX_JSON_BYTES)
    try:
        content = json.loads(text, object_pairs_hook=without_conflicts, strict=False)
    except DataError:
        raise
    except json.JSONDecodeError as error:
        raise DataError(
            f"The JSON is broken at line {error.lineno}, column {error.colno} ({error.msg}).",
            "Mend it: JSON needs straight double quotes and decimal points, and allows neither "
            "comments nor a comma before a closing bracket.",
            path,
        ) from None
    except (RecursionError, ValueError):
        raise DataError(
            "The JSON is nested too deeply or holds an absurdly long number.",
            "Check that it is the right file.",
            path,
        ) from None
    if not isinstance(content, dict):
        raise DataError("The JSON is not an object.", 'Write it as {"key": value, ...}.', path)
    return content
