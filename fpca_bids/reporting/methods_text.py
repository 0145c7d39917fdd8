"""The methods paragraph and its references, from the sentences that each step left."""

import re
from collections.abc import Collection, Iterable, Sequence

from fpca_bids.config.settings import ANALYSES
from fpca_bids.derivatives.records import Record

_NUMBER = re.compile(r"(?<![\w.])(\d+(?:,\d{3})*(?:\.\d+)?)(?![\w])")

# A work is listed when the paragraph cites it in this form.
REFERENCES = {
    "Viviani et al., 2005": (
        "Viviani R, Grön G, Spitzer M (2005). Functional principal component analysis of fMRI "
        "data. Human Brain Mapping 24, 109–129."
    ),
    "Carew et al., 2002": (
        "Carew JD, Wahba G, Xie X, Nordheim EV, Meyerand ME (2002). Optimal spline smoothing of "
        "fMRI time series by generalized cross-validation. Technical Report 1058, Department of "
        "Statistics, University of Wisconsin."
    ),
    "Ecker et al., 2007": (
        "Ecker C, Reynaud E, Williams SC, Brammer MJ (2007). Detecting functional nodes in "
        "large-scale cortical networks with functional magnetic resonance imaging: a principal "
        "component analysis of the human visual system. Human Brain Mapping 28, 817–834."
    ),
    "Lila et al., 2016": (
        "Lila E, Aston JAD, Sangalli LM (2016). Smooth principal component analysis over "
        "two-dimensional manifolds with an application to neuroimaging. The Annals of Applied "
        "Statistics 10, 1854–1879."
    ),
    "Gwadry et al., 2001": (
        "Gwadry FG, Berenstein CA, Van Horn JD, Braun AR (2001). Implementation and application "
        "of principal component analysis on functional neuroimaging data. Technical Report "
        "2001-47, Institute for Systems Research, University of Maryland."
    ),
    "Freedman and Lane, 1983": (
        "Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance "
        "levels. Journal of Business & Economic Statistics 1, 292–298."
    ),
}


def methods_paragraphs(records: Sequence[Record]) -> dict[str, str]:
    """A paragraph by analysis. Numbers that differ between runs are given as ranges."""
    finished = [record for record in records if record.complete and record.history]
    order = {"run": 0, "subject": 1, "group": 2}
    paragraphs = {}
    for analysis in sorted({record.analysis for record in finished}, key=ANALYSES.index):
        own = sorted((r for r in finished if r.analysis == analysis), key=lambda r: order[r.scope])
        versions = ", ".join(sorted({record.version for record in own}))
        sentences = merge_sentences(record.history for record in own)
        opening = f"Data were analysed with fpca-bids {versions}."
        paragraphs[analysis] = " ".join([opening, *sentences])
    return paragraphs


def references(paragraphs: Collection[str]) -> list[str]:
    return [work for key, work in REFERENCES.items() if any(key in text for text in paragraphs)]


def merge_sentences(histories: Iterable[Sequence[str]]) -> list[str]:
    """Each sentence once, after the one that it followed when it first appeared."""
    order: list[tuple[str, ...]] = []
    numbers: dict[tuple[str, ...], list[list[str]]] = {}
    for history in histories:
        place = len(order)
        for sentence in history:
            pieces = _NUMBER.split(sentence)
            words = tuple(pieces[::2])
            if words not in numbers:
                order.insert(place, words)
            place = order.index(words) + 1
            numbers.setdefault(words, []).append(pieces[1::2])
    return [_with_ranges(words, numbers[words]) for words in order]


def _with_ranges(words: Sequence[str], numbers: Sequence[Sequence[str]]) -> str:
    text = words[0]
    for alternatives, after in zip(zip(*numbers, strict=True), words[1:], strict=True):
        low, *others = sorted(set(alternatives), key=lambda number: float(number.replace(",", "")))
        text += (f"{low}–{others[-1]}" if others else low) + after
    return text
