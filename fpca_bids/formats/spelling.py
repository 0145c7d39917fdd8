"""Recognising one label that was spelled in two ways."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from fpca_bids.formats.tables import is_number


def spelling_key(text: str) -> str:
    """Reduce a label to what is left without number format, case, separators and a full stop."""
    if is_number(text):
        return repr(float(text.replace(",", ".").replace("−", "-")))
    plain = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"(?<=\w)[\s_-]+(?=\w)", " ", re.sub(r"(?<=\w)\.$", "", plain))


def look_alikes(texts: Iterable[str]) -> list[list[str]]:
    """List each set of labels that differ only in spelling, such as Face and face."""
    alike = defaultdict(list)
    for text in sorted(set(texts)):
        alike[spelling_key(text)].append(text)
    return [spellings for spellings in alike.values() if len(spellings) > 1]


def whole_number_spellings(texts: Iterable[str]) -> dict[str, str]:
    """Map 1.0 to 1 where both occur: one n/a makes pandas write a column of codes as floats."""
    texts = set(texts)
    matches = (re.fullmatch(r"(-?\d+)[.,]0+", text) for text in texts)
    return {match[0]: match[1] for match in matches if match and match[1] in texts}
