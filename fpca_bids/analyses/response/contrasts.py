"""What gets a curve: every condition, and every --contrast that the conditions allow."""

from collections.abc import Sequence

import numpy as np

from fpca_bids.analyses.response.method.unshrunk import Unshrunk
from fpca_bids.config.faults import DataError, Problems, UsageError
from fpca_bids.derivatives.effects import contrast_labels
from fpca_bids.numerics.contrast_expressions import (
    Contrast,
    default_contrasts,
    parse_contrast,
    split_contrast,
)


def parse_contrasts(
    expressions: Sequence[str], conditions: Sequence[str], problems: Problems
) -> list[Contrast]:
    """Read each NAME=EXPRESSION. Those that these conditions rule out go to `problems`."""
    contrasts, taken = [], {label.lower() for label in contrast_labels(conditions, ()).values()}
    labels = contrast_labels((), expressions)
    for text in expressions:
        with problems:
            contrast = parse_contrast(text, conditions)
            if contrast.weights == {contrast.name: 1}:
                continue  # a condition under its own name, which gets a curve anyway
            if contrast.name in conditions or labels[contrast.name].lower() in taken:
                raise UsageError(
                    f"The contrast {contrast.name!r} is named like a condition, and every "
                    "condition has files of its own.",
                    f"Give it another name, such as '{contrast.name}Contrast'.",
                )
            contrasts.append(contrast)
    return contrasts


def estimable(unshrunk: Unshrunk, asked: Sequence[Contrast], problems: Problems) -> list[Contrast]:
    """List the conditions and the `asked` contrasts that these estimates determine.

    A contrast of conditions that they lack is passed over. One that a rank-deficient design leaves
    open goes to `problems`.
    """
    names = unshrunk.conditions
    found = [c for c in default_contrasts(names) if unshrunk.is_estimable(weights([c], names)[0])]
    for contrast in (c for c in asked if set(c.weights) <= set(names)):
        if unshrunk.is_estimable(weights([contrast], names)[0]):
            found.append(contrast)
        else:
            problems.add(inseparable(f"The contrast {contrast.name!r} cannot be estimated"))
    return found


def inseparable(lead: str) -> DataError:
    """Make the fault of a rank-deficient design."""
    return DataError(
        f"{lead}: conditions cannot be told apart from each other or from the baseline.",
        "Merge conditions that always occur together, or ask for their sum with --contrast. Leave "
        "rest out of the events.",
    )


def weights(contrasts: Sequence[Contrast], conditions: Sequence[str]) -> np.ndarray:
    """Return the contrasts' weights as a matrix (contrasts, conditions)."""
    return np.array([contrast.vector(conditions, len(conditions)) for contrast in contrasts])


def file_labels(contrasts: Sequence[Contrast], expressions: Sequence[str]) -> dict[str, str]:
    """Return each one's label in file names, by name. They are the same as in the GLM's files."""
    given = {split_contrast(text)[0] for text in expressions}
    plain = [c.name for c in contrasts if c.name not in given or c.weights == {c.name: 1}]
    labels = contrast_labels((), expressions) | contrast_labels(plain, ())
    return {contrast.name: labels[contrast.name] for contrast in contrasts}
