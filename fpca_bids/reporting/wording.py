"""One way to write numbers, places, counts and long names."""

from collections.abc import Iterable

P_FORMAT = ".3g"
"""With fewer digits, a p-value of 0.0504 would read as significant."""
SORT_HINT = "Click a heading to sort, or a picture to enlarge it."

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, spec: str = ".2f") -> str:
    """Format a number with a true minus sign, powers of ten, and no −0."""
    digits, _, exponent = format(float(value), f"z{spec}").partition("e")
    power = f" × 10{str(int(exponent)).translate(_RAISED)}" if exponent else ""
    return with_minus(digits) + power


def with_minus(numbers: str) -> str:
    """Replace hyphens by minus signs."""
    return numbers.replace("-", "−")


def p_equals(p: float) -> str:
    """A p-value as it stands in a sentence."""
    return f"p = {number(p, P_FORMAT)}"


def place(position: Iterable[float]) -> str:
    """Coordinates in whole millimetres."""
    return f"({', '.join(number(value, '.0f') for value in position)}) mm"


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 run", "2 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shortened(name: str, length: int = 28) -> str:
    """Cut the middle out of a long name, since names often differ only at the end."""
    head = length // 2 - 2
    return name if len(name) <= length else f"{name[:head]}…{name[head + 1 - length :]}"
