"""One way to write numbers, places, counts and long names."""

from collections.abc import Iterable

P_FORMAT = ".3g"
"""With fewer digits, a p-value of 0.0504 would read as significant."""
SORT_HINT = "Click a heading to sort, or a picture to enlarge it."

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, spec: str = ".2f") -> str:
    """As `format` gives it, but with a true minus sign, powers of ten, and no −0."""
    digits, _, exponent = format(float(value), f"z{spec}").partition("e")
    power = f" × 10{str(int(exponent)).translate(_RAISED)}" if exponent else ""
    return with_minus(digits) + power


def with_minus(numbers: str) -> str:
    return numbers.replace("-", "−")


def p_equals(p: float) -> str:
    return f"p = {number(p, P_FORMAT)}"


def place(position: Iterable[float]) -> str:
    return f"({', '.join(number(value, '.0f') for value in position)}) mm"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def shortened(name: str, length: int = 28) -> str:
    """Names often share a long start and differ at the end, so the middle goes."""
    head = length // 2 - 2
    return name if len(name) <= length else f"{name[:head]}…{name[head + 1 - length :]}"
