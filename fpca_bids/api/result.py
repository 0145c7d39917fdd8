"""One set of saved results, as frames, images and figures."""

import warnings
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fpca_bids.analyses import specs
from fpca_bids.api.queries import LONG_NAMES, the_one
from fpca_bids.config.faults import NotFoundError
from fpca_bids.derivatives.outputs import Output
from fpca_bids.derivatives.records import Record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result:
    """One analysis of one run, of a person's combined runs, or of the group.

    Attributes
    ----------
    analysis, level : str
        As on the command line.
    entities : dict
        Such as `{"subject": "01", "task": "faces"}`.
    settings : dict
        The options that shaped it, with their defaults filled in.
    warnings : list of str
        What its report warns of.
    files : list of Path
        Its maps, tables and arrays. `load` opens any of them.
    """

    def __init__(self, record: Record, mesh: Sequence[Path] = ()) -> None:
        self._record = record
        self._mesh = tuple(mesh or map(Path, record.settings.get("mesh", ())))
        self.analysis = record.analysis
        self.level = "group" if record.scope == "group" else "participant"
        self.entities = {LONG_NAMES.get(key, key): x for key, x in record.entities.items()}
        self.settings = deepcopy(record.settings)
        self.warnings = [*record.notes, *map(str, (*record.problems, *record.failures))]
        self.files = [record.path.with_name(name) for name, entry in record.files.items() if entry]

    def __repr__(self) -> str:
        names = ", ".join(dict.fromkeys(output.suffix for _, output in self._outputs()))
        return f"<Result: {self.analysis}, {self.level} level, {self._record.name}; has {names}>"

    @property
    def metrics(self) -> "pd.DataFrame":
        """A row per component, contrast or set of regions."""
        return self._main("metrics")

    @property
    def mixing(self) -> "pd.DataFrame":
        """The components' time courses at each volume or, for a group, each subject's loadings."""
        return self._main("mixing")

    @property
    def eigenfunctions(self) -> "pd.DataFrame":
        """The curves on a fine grid, with `time` in seconds and then a column per component."""
        return self._main("eigenfunctions")

    @property
    def components(self) -> Any:
        """A map per component, as `load` gives maps."""
        return self._main("components")

    def load(self, suffix: str, **entities: Any) -> Any:
        """Open one of the result's files by the end of its name.

        Parameters
        ----------
        suffix : str
            Such as "statmap", "peaks" or "mask".
        **entities
            What tells it from others with that suffix: `contrast="faces", stat="z"`.

        Returns
        -------
        object
            A pandas frame for a table or a map over regions, a nibabel image for a volume, a
            nilearn `SurfaceImage` for the cortex, and a dict for arrays or JSON.
        """
        return self._open(the_one(self._outputs(), {"suffix": suffix, **entities}, "file"))

    def plot(self, figure: str | None = None) -> "Figure":
        """Draw the leading maps beside their curves, or else one of the report's figures.

        Parameters
        ----------
        figure : str, optional
            The start of a figure's title in the report, such as "Design".

        Returns
        -------
        matplotlib.figure.Figure
        """
        from fpca_bids.reporting import figures

        report = specs()[self.analysis].load("group.report" if self.level == "group" else "report")
        if figure is not None:
            return figures.named_figure(lambda: report.section(self._record, self._mesh), figure)
        section = report.section(self._record, self._mesh)
        if not figures.has_figure(section) and hasattr(self, "eigenfunctions"):
            return figures.eigenfunction_figure(dict(self.eigenfunctions))
        return figures.overview_figure(section)

    def _outputs(self) -> list[tuple[dict[str, str], Output]]:
        """Each output that was written, with the labels in its name, in the order of writing."""
        written = {(x["Output"], x["Kind"]): None for x in self._record.files.values() if x}
        found = []
        for name, kind in written:
            *parts, suffix = name.split("_")
            labels = {"suffix": suffix, **dict(part.partition("-")[::2] for part in parts)}
            found.append((labels, Output(name, kind, "")))
        # A label image and its table share a name. The table is then `kind="table"`.
        twins = {name for name, kind in written if kind == "table" and (name, "map") in written}
        return [(x | {"kind": own.kind} if own.name in twins else x, own) for x, own in found]

    def _main(self, suffix: str) -> Any:
        """Open the analysis's own output with this suffix, rather than a baseline's."""
        own = [output for _, output in self._outputs() if output.suffix == suffix]
        if not own:
            raise AttributeError(f"{self!r} has no {suffix}.")
        return self._open(own[0])

    def _open(self, output: Output) -> Any:
        """Read an output in the form that suits its kind."""
        import nibabel as nib
        import pandas as pd

        if output.kind == "arrays":
            return self._record.arrays(output)
        if output.kind == "json":
            return self._record.json(output)
        if output.kind == "table":
            return pd.DataFrame(self._record.table(output))
        paths = self._record.paths(output)
        if paths[0].suffix == ".tsv":
            return _region_frame(paths[0])
        if paths[0].name.endswith(".nii.gz"):
            return nib.load(paths[0])
        try:
            return _surface_image(paths, self._record.entities.get("space"), self._mesh)
        except NotFoundError as fault:
            remedy = "Pass mesh to load_results for an image that nilearn can draw."
            warnings.warn(
                f"{fault.cause} The map is given as nibabel reads it. {remedy}", stacklevel=4
            )
            return nib.load(paths[0]) if len(paths) == 1 else tuple(map(nib.load, paths))


def _region_frame(path: Path) -> "pd.DataFrame":
    """A map over regions: `region`, then a column per map."""
    import pandas as pd

    from fpca_bids.derivatives.files import parse_table

    return pd.DataFrame(parse_table(path.read_bytes().decode(), ["region"]))


def _surface_image(paths: Sequence[Path], space: str | None, mesh_files: Sequence[Path]) -> Any:
    """The cortical part of GIFTI or CIFTI maps as a nilearn `SurfaceImage`."""
    from nilearn.surface import InMemoryMesh, SurfaceImage

    from fpca_bids.anatomy.meshes import find_meshes
    from fpca_bids.formats.images import read_maps

    values, geometry = read_maps(paths, space)
    if not geometry.surfaces:
        raise NotFoundError("The file has no cortex.", "")
    meshes, data = {}, {}
    for part, mesh in zip(geometry.surfaces, find_meshes(geometry, mesh_files), strict=True):
        side = "left" if part.hemisphere == "L" else "right"
        meshes[side] = InMemoryMesh(mesh.vertices, mesh.faces)
        data[side] = np.column_stack([part.to_mesh(column) for column in values.T]).squeeze()
    return SurfaceImage(meshes, data)
