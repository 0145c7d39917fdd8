"""The triangle meshes that surface data lie on."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fpca_bids.anatomy.templates import (
    bundled,
    find_cached,
    find_published,
    missing_template,
    surface_template,
)
from fpca_bids.config.faults import DataError, NotFoundError
from fpca_bids.formats import gifti
from fpca_bids.formats.geometry import Domain, Geometry, SurfacePart
from fpca_bids.numerics.space.finite_elements import cut_mesh, join_meshes


@dataclass(frozen=True, eq=False)
class Mesh:
    """A triangle mesh of one hemisphere, or of both as two pieces."""

    vertices: np.ndarray
    """(n, 3) float64, in mm."""
    faces: np.ndarray
    """(m, 3) indices of vertices."""
    sources: tuple[Path, ...] = ()


def read_mesh(path: Path) -> Mesh:
    """Read and check a .surf.gii file."""
    if not gifti.is_gifti(path):
        raise DataError(
            "The mesh is not a GIFTI file.",
            "Convert it to .surf.gii, for instance with FreeSurfer's mris_convert.",
            path,
        )
    vertices, faces = gifti.read_mesh_arrays(path)
    if not (
        vertices.shape[1:] == faces.shape[1:] == (3,)
        and np.isfinite(vertices).all()
        and faces.size
        and 0 <= faces.min() <= faces.max() < len(vertices)
    ):
        raise DataError(
            "The mesh is damaged: its vertices are not all points in space, "
            "or its triangles name vertices that it lacks.",
            "Copy or make the file again.",
            path,
        )
    return Mesh(vertices.astype(np.float64), faces.astype(np.intp), (path,))


def find_meshes(geometry: Geometry, files: Sequence[Path] = ()) -> tuple[Mesh, ...]:
    """Find a mid-cortical mesh for each of `geometry.surfaces`.

    They come from `files`, else the TemplateFlow cache, else nilearn's fsaverage5.
    """
    if files and geometry.surfaces:
        given = _match_files(geometry, files)
        return tuple(_read_for(part, given[part.hemisphere]) for part in geometry.surfaces)
    return tuple(_standard_midthickness(geometry, part) for part in geometry.surfaces)


def display_meshes(geometry: Geometry, files: Sequence[Path] = ()) -> tuple[Mesh, ...]:
    """Find meshes to draw on: `files`, else the template's inflated or mid-cortical ones."""
    inflated = [_standard(geometry, part, "inflated") for part in geometry.surfaces if not files]
    if inflated and all(inflated):
        return tuple(mesh for mesh in inflated if mesh)
    return find_meshes(geometry, files)


def joined_mesh(domain: Domain, meshes: Sequence[Mesh]) -> Mesh:
    """Cut the hemispheres to a domain and join them, with a vertex for each of its rows.

    A row that is a voxel gets a vertex at the origin, without triangles.
    """
    pieces, orders = [], []
    for part, mesh in zip(domain.geometry.surfaces, meshes, strict=True):
        pieces.append(cut_mesh(mesh.vertices, mesh.faces, part.to_mesh(domain.mask)))
        rows, kept = domain.rows(part)
        # A cut mesh keeps its vertices in the mesh's order, which CIFTI's rows need not follow.
        orders.append(rows[np.argsort(part.vertices[kept])])
    order, vertices = np.concatenate(orders), np.zeros((domain.size, 3))
    vertices[order], faces = join_meshes(pieces)
    return Mesh(vertices, order[faces], tuple(path for mesh in meshes for path in mesh.sources))


def _match_files(geometry: Geometry, files: Sequence[Path]) -> dict[str, Path]:
    """Map each hemisphere of the data, L or R, to its mesh among `files`."""
    wanted = [part.hemisphere for part in geometry.surfaces]
    if len(files) < len(wanted):
        files = gifti.with_other_hemisphere(files[0])
    stated = [gifti.stated_hemisphere(path) if gifti.is_gifti(path) else None for path in files]
    if stated == [None] and len(wanted) == 1:
        return {wanted[0]: files[0]}
    given = gifti.by_hemisphere(files, stated)
    for side in wanted:
        if side not in given:
            raise DataError(
                f"No mesh was given for the {gifti.SIDES[side]} hemisphere.",
                "Give --mesh a file for each hemisphere of the data.",
                files[0],
            )
    return given


def _read_for(part: SurfacePart, path: Path) -> Mesh:
    """Read a mesh, which must have as many vertices as the data's hemisphere."""
    mesh = read_mesh(path)
    if len(mesh.vertices) != part.n_vertices:
        raise DataError(
            f"The mesh has {len(mesh.vertices):,} vertices, but the data's "
            f"{gifti.SIDES[part.hemisphere]} hemisphere has {part.n_vertices:,}.",
            "Give --mesh the surface that the data were sampled on.",
            path,
        )
    return mesh


def _standard(geometry: Geometry, part: SurfacePart, kind: str) -> Mesh | None:
    """Read the template's mesh of a kind, such as pial, if it is cached or bundled."""
    known = surface_template(geometry, part)
    if known is None:
        return None
    template, density = known
    cached = find_cached(template, f"_{kind}.surf.gii", f"den-{density}", f"hemi-{part.hemisphere}")
    if cached:
        # The shortest name is the one without a desc.
        return _read_for(part, min(cached, key=lambda path: len(path.name)))
    stem = {"pial": "pial", "white": "white", "inflated": "infl"}.get(kind)
    if known == ("fsaverage", "10k") and stem:
        return _read_for(part, bundled(f"fsaverage5/{stem}_{gifti.SIDES[part.hemisphere]}.gii.gz"))
    return None


def _standard_midthickness(geometry: Geometry, part: SurfacePart) -> Mesh:
    """Read the template's midthickness mesh, or average its pial and white ones."""
    if mesh := _standard(geometry, part, "midthickness"):
        return mesh
    pial, white = (_standard(geometry, part, kind) for kind in ("pial", "white"))
    if pial and white:
        return Mesh((pial.vertices + white.vertices) / 2, pial.faces, pial.sources + white.sources)
    known = surface_template(geometry, part)
    if known and any(
        find_published(known[0], f"_{kind}.surf.gii", f"den-{known[1]}")
        for kind in ("midthickness", "pial")
    ):
        raise missing_template(
            f"{known[0]} mesh of {part.n_vertices:,} vertices", "give --mesh the surfaces"
        )
    space = f" in the space {geometry.space}" if geometry.space else ""
    raise NotFoundError(
        f"There is no standard mesh of {part.n_vertices:,} vertices{space}.",
        "Give --mesh a .surf.gii file for each hemisphere.",
    )
