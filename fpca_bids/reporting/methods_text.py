"""The methods paragraph and its references, from the sentences that each step left."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from operator import add

from fpca_bids.derivatives.records import Record

_NUMBER = r"[-−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
# A number, a span such as "0 to 20" or a size such as "6 × 6 × 8", but no part of a name.
_QUANTITY = re.compile(rf"(?<![\w.+-])({_NUMBER}(?:(?: to | × |–){_NUMBER})*)(?![\w'-]|[.,]\d)")
_MOST_ALTERNATIVES = 3


def methods_paragraphs(records: Sequence[Record], analyses: Sequence[str]) -> dict[str, str]:
    """A paragraph for each of the `analyses` that ran. Numbers that differ by run become ranges."""
    finished = [record for record in records if record.complete and record.history]
    order = {"run": 0, "subject": 1, "group": 2}
    paragraphs = {}
    for analysis in sorted({record.analysis for record in finished}, key=analyses.index):
        own = sorted((r for r in finished if r.analysis == analysis), key=lambda r: order[r.scope])
        versions = ", ".join(sorted({record.version for record in own}))
        sentences = merge_sentences(record.history for record in own)
        opening = f"Data were analysed with fpca-bids {versions}."
        paragraphs[analysis] = " ".join([opening, *sentences])
    return paragraphs


def references(paragraphs: Collection[str], works: Mapping[str, str]) -> list[str]:
    """The `works` that the paragraphs cite by their keys, such as "Lila et al., 2016"."""
    return [work for key, work in works.items() if any(key in text for text in paragraphs)]


def merge_sentences(histories: Iterable[Sequence[str]]) -> list[str]:
    """Merge the runs' sentences: each once, after the one that it first followed."""
    order: list[tuple[str, ...]] = []
    numbers: dict[tuple[str, ...], list[list[str]]] = {}
    for history in histories:
        place = len(order)
        for sentence in history:
            pieces = _QUANTITY.split(sentence)
            words = tuple(pieces[::2])
            if words not in numbers:
                order.insert(place, words)
            place = order.index(words) + 1
            numbers.setdefault(words, []).append(pieces[1::2])
    return [
        words[0] + "".join(map(add, map(_summarised, zip(*numbers[words], strict=True)), words[1:]))
        for words in order
    ]


def merged_warnings(warnings: Mapping[str, Sequence[str]]) -> Iterator[tuple[str, list[str]]]:
    """Each warning with the results that it concerns. Many that differ only in numbers are one."""
    kinds: dict[tuple[str, ...], list[str]] = {}
    for warning in warnings:
        kinds.setdefault(tuple(_QUANTITY.split(warning)[::2]), []).append(warning)
    for kind in kinds.values():
        for alike in [kind] if len(kind) >= _MOST_ALTERNATIVES else ([warning] for warning in kind):
            (text,) = merge_sentences([warning] for warning in alike)
            yield text, list(dict.fromkeys(name for warning in alike for name in warnings[warning]))


def _summarised(quantities: Sequence[str]) -> str:
    """The runs' quantities at one place in a sentence: a range of numbers, or else a list."""
    first, *others = distinct = list(dict.fromkeys(quantities))
    if not others:
        return first
    if all(re.fullmatch(_NUMBER, text) for text in distinct):
        low, *_, high = sorted(distinct, key=lambda x: float(x.replace(",", "").replace("−", "-")))
        # A dash beside a minus sign is unreadable.
        return f"{low} to {high}" if re.search("[-−]", low + high) else f"{low}–{high}"
    if len(distinct) > _MOST_ALTERNATIVES:
        return f"{first} (or {len(others)} other values)"
    return f"{', '.join(distinct[:-1])} or {distinct[-1]}"
