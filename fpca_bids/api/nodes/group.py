"""Interfaces that take a map per subject: manifold PCA, contrast PCA and permutation tests."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import BaseInterfaceInputSpec, File, TraitedSpec, traits

from fpca_bids.analyses.contrast.method.contrast import permutation_pca
from fpca_bids.analyses.manifold.group.maps import gather_input_maps
from fpca_bids.analyses.manifold.group.steps import smooth_pca
from fpca_bids.anatomy.aligned import read_aligned
from fpca_bids.api.nodes.base import FileInterface, image_in, image_out, named_columns
from fpca_bids.config.faults import DataError, UsageError
from fpca_bids.formats.geometry import Domain
from fpca_bids.grouplevel.method.permutation import permutation_test

logger = logging.getLogger(__name__)


class _MapInputs(BaseInterfaceInputSpec):
    """The subjects' maps."""

    in_files = traits.List(
        traits.Union(File(exists=True), traits.List(File(exists=True))),
        minlen=2,
        mandatory=True,
        desc="a map per subject: a file, or a list with a GIFTI file per hemisphere",
    )
    mask_file = image_in("the points to analyse; by default those at which everyone has data")
    seed = traits.Range(low=0, usedefault=True, desc="of the folds or permutations")


class _TestInputs(_MapInputs):
    """The subjects' maps, and the size of a permutation test."""

    n_permutations = traits.Range(low=1, value=999, usedefault=True, desc="how many to draw")
    alpha = traits.Range(0.0, 0.5, 0.05, exclude_low=True, usedefault=True, desc="the error rate")


class _ComponentOutputs(TraitedSpec):
    """Components over subjects."""

    components_file = image_out("a map per component")
    mixing_file = File(exists=True, desc="table: a row per subject, in the order of in_files")
    metrics_file = File(exists=True, desc="table: a row per component")


class _GroupInterface(FileInterface):
    """An interface that reads a map per subject."""

    def _subjects(self) -> dict[str, list[Path]]:
        """Each subject's files, under their place in `in_files`, from 1."""
        lists = ([item] if isinstance(item, str) else item for item in self.inputs.in_files)
        return {str(number): list(map(Path, files)) for number, files in enumerate(lists, start=1)}

    def _maps(self) -> tuple[np.ndarray, Domain]:
        """The maps (subjects, points), inside the mask."""
        files, rows = self._subjects(), []
        for subject, values, geometry in read_aligned(files):  # noqa: B007
            if values.shape[1] != 1:
                cause = f"The file holds {values.shape[1]} maps."
                raise DataError(cause, "Give one map per subject.", files[subject][0])
            rows.append(values[:, 0])
        maps = np.array(rows)
        present = maps.any(axis=0) if self.inputs.mask_file else maps.all(axis=0)
        domain = self._mask(geometry, present & np.isfinite(maps).all(axis=0))
        return maps[:, domain.mask], domain

    def _write_components(
        self, domain: Domain, maps: np.ndarray, scores: np.ndarray, metrics: dict[str, Any]
    ) -> dict[str, Any]:
        """Write `maps` (k, points), `scores` (subjects, k) and a table with a row per component."""
        mixing = named_columns("component", scores.T)
        return {
            "components_file": self._write_maps("components", domain, maps.T, names=list(mixing)),
            "mixing_file": self._write_table("mixing", mixing),
            "metrics_file": self._write_table("metrics", {"component": list(mixing), **metrics}),
        }


class _ManifoldInputs(_MapInputs):
    """Surface maps and their mesh."""

    mesh_files = image_in("a GIFTI mesh per hemisphere; by default the standard one of that size")
    n_components = traits.Range(low=1, value=3, usedefault=True, desc="how many to write")
    manifold_lambda = traits.Union(
        traits.Enum("kfold", "gcv"),
        traits.Float(),
        usedefault=True,
        desc="mm², or how to choose it",
    )


class ManifoldPCA(_GroupInterface):
    """Find components of surface maps that are smooth along the cortex."""

    input_spec = _ManifoldInputs
    output_spec = _ComponentOutputs

    def _work(self) -> dict[str, Any]:
        """Decompose as the command does."""
        given = self.inputs
        maps = gather_input_maps(
            self._subjects(), None, self._files("mesh_files"), self._files("mask_file")
        )
        fit = smooth_pca(maps, given.n_components, given.manifold_lambda, given.seed, None)
        for note in (*maps.notes, *fit.notes):
            logger.warning(note)
        metrics = {"variance_ratio": fit.pca.variance_ratio, "lambda": fit.pca.lam}
        return self._write_components(maps.domain, fit.pca.components, fit.pca.scores, metrics)


class _ContrastInputs(_TestInputs):
    """Unsmoothed difference images."""

    fwhm = traits.Range(0.0, 100.0, 6.0, usedefault=True, desc="smoothing in mm")
    null = traits.Enum("spectral", "voxel", usedefault=True, desc="as --null")
    center = traits.Bool(False, usedefault=True, desc="remove the mean over subjects first")


class _ContrastOutputs(_ComponentOutputs):
    """Components, and how many are more than noise."""

    n_significant = traits.Int(desc="how many components passed the test")


class ContrastPCA(_GroupInterface):
    """Smooth and decompose difference images, and test each component by permutation."""

    input_spec = _ContrastInputs
    output_spec = _ContrastOutputs

    def _work(self) -> dict[str, Any]:
        """Decompose and test as `permutation_pca` does."""
        given, (maps, domain) = self.inputs, self._maps()
        volume = domain.geometry.volume
        if volume is None or domain.geometry.surfaces:
            raise DataError("Contrast PCA needs NIfTI volumes.", "Use ManifoldPCA on surfaces.")
        images = np.array([volume.to_grid(domain.expand(row)) for row in maps])
        test = {
            name: getattr(given, name)
            for name in ("n_permutations", "null", "alpha", "seed", "center")
        }
        fit = permutation_pca(
            images, volume.to_grid(domain.mask), given.fwhm / volume.voxel_sizes, **test
        )
        components = np.array([grid.ravel("F")[domain.mask] for grid in fit.components])
        p_values = np.r_[fit.p_values, np.full(len(components), np.nan)][: len(components)]
        metrics = {"variance_ratio": fit.variance_ratio, "p": p_values}
        written = self._write_components(domain, components, fit.loadings, metrics)
        return written | {"n_significant": fit.n_significant}


class _PermutationInputs(_TestInputs):
    """The subjects' maps and a design."""

    groups = traits.List(traits.Str, desc="each subject's group, of two")
    covariates = traits.Dict(
        traits.Str, traits.List(traits.Float), desc="a value per subject, by name"
    )
    tested = traits.Str(desc="the covariate to test; by default the groups, or else the mean")


class _PermutationOutputs(TraitedSpec):
    """A test's maps."""

    effect_file = image_out(
        "the mean, the slope, or the later group (alphabetically) minus the other"
    )
    t_file = image_out("the effect over its standard error")
    p_file = image_out("two-sided p-values, corrected over all points; 1 outside the mask")


class PermutationTest(_GroupInterface):
    """Test the subjects' maps for a mean, a group difference or a slope, corrected by max-t."""

    input_spec = _PermutationInputs
    output_spec = _PermutationOutputs

    def _work(self) -> dict[str, Any]:
        """Test as the command does."""
        given, (maps, domain) = self.inputs, self._maps()
        columns = {name: np.array(values) for name, values in (given.covariates or {}).items()}
        if given.groups:
            columns["groups"] = np.array(given.groups)
        tested = given.tested or ("groups" if given.groups else None)
        if tested and tested not in columns:
            raise UsageError(f"There is no covariate {tested!r}.", "Name one of covariates.")
        size = {name: getattr(given, name) for name in ("n_permutations", "alpha", "seed")}
        test = permutation_test(maps, columns, tested, **size)
        for note in test.notes:
            logger.warning(note)
        return {
            "effect_file": self._write_maps("effect", domain, test.effect),
            "t_file": self._write_maps("t", domain, test.t),
            "p_file": self._write_maps("pfwe", domain, test.p_fwe, fill=1),
        }
