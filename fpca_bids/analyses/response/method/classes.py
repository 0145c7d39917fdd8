"""Sorting series into a few classes, so that each class can share its matrix algebra."""

import numpy as np


def sort_into_classes(
    points: np.ndarray, most: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Divide (points, dimensions) into at most `most` compact classes, without randomness.

    The class with the largest sum of squares is cut across its longest axis, until every class's
    mean squared distance from its centre is within `tolerance`. Returns each point's class
    (points,) and the centres (classes, dimensions).
    """
    members, scatters = [np.arange(len(points))], [_scatter(points)]
    while len(members) < most:
        totals = np.array([np.trace(scatter) for scatter in scatters])
        loose = totals > tolerance * np.array([len(rows) for rows in members])
        if not loose.any():
            break
        worst = int(np.argmax(totals * loose))
        rows, scatter = members.pop(worst), scatters.pop(worst)
        position = points[rows] @ np.linalg.eigh(scatter)[1][:, -1]
        beyond = position > position.mean()
        for half in (rows[beyond], rows[~beyond]):
            members.append(half)
            scatters.append(_scatter(points[half]))
    labels = np.empty(len(points), int)
    for label, rows in enumerate(members):
        labels[rows] = label
    return labels, np.array([points[rows].mean(axis=0) for rows in members])


def _scatter(points: np.ndarray) -> np.ndarray:
    """Return the sums of squares and products about the mean: (dimensions, dimensions)."""
    centred = points - points.mean(axis=0)
    return centred.T @ centred
