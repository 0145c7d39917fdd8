"""Sizes beyond which an input is refused before memory is spent on it.

Each lies well above what real studies bring.
"""

MAX_VOLUMES = 50_000
"""Volumes in a run: over five hours at a repetition time of 0.4 s."""

MAX_POINTS = 200_000_000
"""Voxels or vertices in a volume: a whole head at 0.4 mm has about half as many."""

MAX_BASIS = 5_000
"""Basis functions in a fit. Time grows with the cube of this number."""

MAX_TABLE_BYTES = 256 * 2**20
"""A table on disk: 5,000 volumes of 2,000 confounds take about 150 MB."""

MAX_JSON_BYTES = 64 * 2**20
"""A JSON file on disk. Sidecars that embed every DICOM header reach a few MB."""
