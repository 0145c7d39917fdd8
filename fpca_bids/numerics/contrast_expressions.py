"""Read contrasts such as 'faces=(F1 + F2) / 2 - houses'. Nothing is evaluated as code.

A condition may be called '2' or 'go-left', so the same text can have several readings. The parser
follows them all, and accepts an expression when exactly one is a weighted sum of conditions.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fpca_bids.config.faults import DataError, UsageError

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_QUOTED = re.compile(r"""(['"`])((?:(?!\1).|\1\1)*)\1""", re.DOTALL)
_WORDS = re.compile(r"""[^-+*/()'"`]+""")
_EXAMPLE = "Write it like 'faces=(famous + novel) / 2 - scrambled'."

_Sum = tuple[tuple[str, Fraction], ...]
_Value = Fraction | _Sum
_Reading = tuple[int, _Value]  # where it ends in the text, and what it comes to


class UnknownConditionError(DataError):
    """A contrast needs a condition that this run, or this study, does not have."""


@dataclass(frozen=True)
class Contrast:
    """A named, weighted sum of conditions."""

    name: str
    weights: dict[str, float]
    """By condition; none is zero."""
    part_of: "Contrast | None" = None
    """For one run's share of a contrast whose conditions were shown in different runs."""

    def vector(self, conditions: Sequence[str], n_regressors: int) -> np.ndarray:
        """Return the weights (regressors,) for a design whose first columns are `conditions`."""
        missing = [name for name in self.weights if name not in conditions]
        if missing:
            raise _unknown(self.name, missing, conditions)
        vector = np.zeros(n_regressors)
        vector[: len(conditions)] = [self.weights.get(name, 0) for name in conditions]
        return vector


def default_contrasts(conditions: Iterable[str]) -> list[Contrast]:
    """Test each condition against baseline."""
    return [Contrast(name, {name: 1.0}) for name in conditions]


def split_contrast(text: str) -> tuple[str, str]:
    """Split 'NAME=EXPRESSION' in two, which can be checked before any events are read."""
    name, _, expression = (part.strip() for part in text.partition("="))
    if not name or not expression:
        raise UsageError(f"The contrast {text!r} is not of the form NAME=EXPRESSION.", _EXAMPLE)
    return name, expression


def require_distinct_names(texts: Iterable[str]) -> None:
    """Refuse contrasts, each 'NAME=EXPRESSION', that share a name."""
    for name, count in Counter(split_contrast(text)[0] for text in texts).items():
        if count > 1:
            raise UsageError(f"{count} contrasts are called {name!r}.", "Give each its own name.")


def parse_contrast(text: str, conditions: Sequence[str]) -> Contrast:
    """Read 'NAME=EXPRESSION'. Pass the conditions of all runs, so that all read it alike."""
    name, expression = split_contrast(text)
    try:
        readings = _Parser(expression, conditions, allow_unknown=False).sums()
        lenient = _Parser(expression, conditions, allow_unknown=True)
        readings = readings or lenient.sums()[:1]
    except RecursionError:
        raise UsageError(f"The contrast {name!r} is nested too deeply.", _EXAMPLE) from None
    if not readings:
        raise UsageError(f"The contrast {text!r} {lenient.problem}.", _EXAMPLE)
    if len(readings) > 1:
        raise UsageError(
            f"The contrast {text!r} can be read in more than one way.",
            "Put quotes around the names of conditions, and spaces around the operators.",
        )
    unknown = [condition for condition, _ in readings[0] if condition not in conditions]
    if unknown:
        raise _unknown(name, unknown, conditions)
    if any(abs(weight) > 1e100 for _, weight in readings[0]):
        raise UsageError(f"The weights of the contrast {name!r} are too large.", _EXAMPLE)
    weights = {condition: float(weight) for condition, weight in readings[0] if weight}
    if not weights:
        raise UsageError(f"All weights of the contrast {text!r} are zero.", _EXAMPLE)
    return Contrast(name, weights)


def _unknown(name: str, missing: Sequence[str], known: Sequence[str]) -> UnknownConditionError:
    """Make the error for a contrast that needs conditions which do not exist."""
    return UnknownConditionError(
        f"The contrast {name!r} needs {', '.join(map(repr, missing))}, but the only conditions "
        f"are {', '.join(map(repr, known))}.",
        "Check the spelling against the trial_type column of the events. If they are in other "
        "runs: a contrast uses the runs that have all its conditions, and spans runs of a task "
        "only if no run has all and each condition always comes with the same others.",
    )


def _scaled(value: _Value, factor: Fraction) -> _Value:
    """Multiply a number or a weighted sum by a factor."""
    if isinstance(value, Fraction):
        return value * factor
    return tuple((name, weight * factor) for name, weight in value)


def _could_be_number(value: _Value) -> bool:
    """Tell whether a value is a number, or made of conditions that are named like numbers."""
    return isinstance(value, Fraction) or all(_NUMBER.fullmatch(name) for name, _ in value)


class _Parser:
    """Recursive descent in which each rule returns every reading that starts at a position."""

    def __init__(self, text: str, conditions: Sequence[str], allow_unknown: bool) -> None:
        # An accent may be typed as one character or as two.
        self.text = unicodedata.normalize("NFC", text)
        self.known = {unicodedata.normalize("NFC", name): name for name in conditions}
        self.allow_unknown = allow_unknown
        self.problem = "is not a complete expression: look at its operators, brackets and quotes"
        self.factors: dict[int, list[_Reading]] = {}

    def sums(self) -> list[_Sum]:
        """Read the whole text as a weighted sum in every way, with fewest unknown names first."""
        whole = [value for end, value in self._expression(0) if end == len(self.text)]
        return [value for value in whole if isinstance(value, tuple)]

    def _expression(self, start: int) -> list[_Reading]:
        """Read terms joined by + and −."""
        return self._chain(start, "+-", self._term)

    def _term(self, start: int) -> list[_Reading]:
        """Read factors joined by * and /."""
        return self._chain(start, "*/", self._factor)

    def _chain(
        self, start: int, operators: str, operand: Callable[[int], list[_Reading]]
    ) -> list[_Reading]:
        """Read operands joined by any of `operators`, from left to right."""
        found: list[_Reading] = []
        latest = operand(start)
        while latest:
            found += latest
            latest = self._pruned(
                (end, value)
                for middle, left in latest
                if self.text.startswith(tuple(operators), middle)
                for end, right in operand(middle + 1)
                if (value := self._apply(left, self.text[middle], right)) is not None
            )
        return self._pruned(found)

    def _factor(self, start: int) -> list[_Reading]:
        """Read one atom with the spaces around it, remembering the result for this position."""
        if start not in self.factors:
            readings = self._atoms(self._after_spaces(start))
            self.factors[start] = self._pruned(
                (self._after_spaces(end), value) for end, value in readings
            )
        return self.factors[start]

    def _atoms(self, start: int) -> Iterator[_Reading]:
        """Read a signed factor, a bracket, a number or a condition."""
        text = self.text
        if text.startswith(("+", "-"), start):
            sign = Fraction(-1 if text[start] == "-" else 1)
            yield from ((end, _scaled(value, sign)) for end, value in self._factor(start + 1))
        if text.startswith("(", start):
            inside = self._expression(start + 1)
            yield from ((end + 1, value) for end, value in inside if text.startswith(")", end))
        if (number := _NUMBER.match(text, start)) and math.isfinite(float(number[0])):
            yield number.end(), Fraction(repr(float(number[0])))
        for end, name in self._names(start):
            if name in self.known or self.allow_unknown:
                yield end, ((self.known.get(name, name), Fraction(1)),)

    def _names(self, start: int) -> Iterator[tuple[int, str]]:
        """Yield each name that could start here, quoted or bare, with where it ends."""
        if quoted := _QUOTED.match(self.text, start):
            yield quoted.end(), quoted[2].replace(2 * quoted[1], quoted[1])
            return
        if words := _WORDS.match(self.text, start):
            yield words.end(), words[0].strip()
        for name in self.known:
            if name and self.text.startswith(name, start):
                yield start + len(name), name

    def _after_spaces(self, position: int) -> int:
        """Skip white space."""
        return len(self.text) - len(self.text[position:].lstrip())

    def _apply(self, left: _Value, operator: str, right: _Value) -> _Value | None:
        """Apply an operator. None means that the result is neither a number nor a weighted sum."""
        if operator in "+-":
            return self._add(left, _scaled(right, Fraction(-1 if operator == "-" else 1)))
        if operator == "*" and isinstance(left, Fraction):
            return _scaled(right, left)
        if isinstance(right, Fraction) and (operator == "*" or right):
            return _scaled(left, right if operator == "*" else 1 / right)
        if isinstance(right, Fraction):
            self.problem = "divides by zero"
        elif not (_could_be_number(right) or (operator == "*" and _could_be_number(left))):
            self.problem = "is not linear: it multiplies conditions or divides by one"
        return None

    @staticmethod
    def _add(left: _Value, right: _Value) -> _Value | None:
        """Add two numbers or two weighted sums. One of each gives None."""
        if isinstance(left, Fraction) and isinstance(right, Fraction):
            return left + right
        if isinstance(left, Fraction) or isinstance(right, Fraction):
            return None
        total = dict(left)
        for name, weight in right:
            total[name] = total.get(name, Fraction(0)) + weight
        return tuple(sorted(total.items()))

    def _pruned(self, readings: Iterable[_Reading]) -> list[_Reading]:
        """Keep two readings of each kind and end: they show ambiguity, and more would multiply."""
        kinds: dict[tuple[int, type], list[_Reading]] = {}
        for end, value in sorted(dict.fromkeys(readings), key=self._n_unknown):
            kinds.setdefault((end, type(value)), []).append((end, value))
        return [reading for kind in kinds.values() for reading in kind[:2]]

    def _n_unknown(self, reading: _Reading) -> int:
        """Count the names in a reading that are not conditions."""
        value = reading[1]
        if isinstance(value, Fraction):
            return 0
        return sum(name not in self.known.values() for name, _ in value)
