"""Interfaces that fit splines to a run, and find its functional and regional components."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import BaseInterfaceInputSpec, File, TraitedSpec, traits

from fpca_bids.analyses.functional import steps
from fpca_bids.analyses.regional.method.regional import regional_pca
from fpca_bids.api.nodes.base import FileInterface, SeriesInputs, image_in, image_out, named_columns
from fpca_bids.derivatives.files import json_text
from fpca_bids.formats.images import read_maps
from fpca_bids.numerics.time.bases import basis_from_dict
from fpca_bids.numerics.time.smoothing_splines import stored_curves


class _SplineInputs(SeriesInputs):
    """A cleaned run, and how to fit it."""

    basis = traits.Enum("bspline", "fourier", usedefault=True, desc="the curves' basis")
    n_basis = traits.Range(low=3, desc="basis functions; by default a knot at each volume")
    spline_lambda = traits.Range(low=0.0, desc="penalty in s³; by default chosen per point by GCV")
    period = traits.Range(
        low=0.0, xor=["window"], desc="fold the run onto a cycle of these seconds"
    )
    window = traits.Tuple(
        traits.Float, traits.Float, requires=["onsets"], desc="seconds around onsets"
    )
    onsets = traits.List(traits.Float, requires=["window"], desc="of the events, in seconds")


class _SplineOutputs(TraitedSpec):
    """Fitted curves."""

    coefficients_file = image_out("each point's curve, as a map per basis function")
    basis_file = File(exists=True, desc="JSON that describes the basis and the time axis")
    lambda_file = image_out("each point's penalty, in s³")
    mask_file = image_out("the points that were fitted")


class FitSplines(FileInterface):
    """Fit a penalised spline to each point's series. `FunctionalPCA` takes the outputs."""

    input_spec = _SplineInputs
    output_spec = _SplineOutputs

    def _work(self) -> dict[str, Any]:
        """Fit as the command does."""
        given, series = self.inputs, self._series()
        timing = {
            "period": given.period or None,
            "window": given.window or None,
            "onsets": given.onsets or None,
        }
        lam = given.spline_lambda if isinstance(given.spline_lambda, float) else None
        curves = steps.fit_splines(series, _axis(timing), given.basis, given.n_basis or None, lam)
        path, domain = self._folder / "basis.json", series.domain
        facts = {"Basis": curves.basis.to_dict(), "Times": series.times, "Axis": timing}
        path.write_text(json_text(facts), encoding="utf-8")
        return {
            "coefficients_file": self._write_maps("coefficients", domain, curves.coefficients()),
            "basis_file": str(path),
            "lambda_file": self._write_maps("lambda", domain, curves.lam),
            "mask_file": self._write_maps("mask", domain, np.ones(domain.size, bool)),
        }


class _FunctionalInputs(BaseInterfaceInputSpec):
    """The outputs of `FitSplines`."""

    coefficients_file = image_in("from FitSplines", mandatory=True)
    basis_file = File(exists=True, mandatory=True, desc="from FitSplines")
    mask_file = image_in("the points to analyse; by default all that were fitted")
    n_components = traits.Range(low=1, value=10, usedefault=True, desc="how many to write")


class _FunctionalOutputs(TraitedSpec):
    """Functional components."""

    components_file = image_out("a map of scores per component")
    eigenfunctions_file = File(exists=True, desc="table: time, then each eigenfunction")
    metrics_file = File(exists=True, desc="table: each eigenvalue and share of the variance")


class FunctionalPCA(FileInterface):
    """Find the principal components of the curves that `FitSplines` wrote."""

    input_spec = _FunctionalInputs
    output_spec = _FunctionalOutputs

    def _work(self) -> dict[str, Any]:
        """Decompose as the command does."""
        values, geometry = read_maps(self._files("coefficients_file"))
        domain = self._mask(geometry, np.count_nonzero(values, axis=1) > 0)
        facts = json.loads(Path(self.inputs.basis_file).read_bytes())
        basis, scheme = (
            basis_from_dict(facts["Basis"]),
            _axis(facts["Axis"]).place(np.array(facts["Times"])),
        )
        curves = stored_curves(basis, values[domain.mask], scheme)
        fit = steps.decompose_curves(curves, self.inputs.n_components)
        times = (
            np.unique(scheme.times.round(9))
            if scheme.kind == "run"
            else np.linspace(*basis.interval, 201)
        )
        courses = named_columns("fpca", fit.eigenfunctions(times))
        metrics = {
            "component": list(courses),
            "eigenvalue": fit.eigenvalues,
            "variance_ratio": fit.variance_ratio,
        }
        return {
            "components_file": self._write_maps(
                "components", domain, fit.scores, names=list(courses)
            ),
            "eigenfunctions_file": self._write_table("eigenfunctions", {"time": times, **courses}),
            "metrics_file": self._write_table("metrics", metrics),
        }


class _RegionalInputs(SeriesInputs):
    """A cleaned run, and the regions to analyse together."""

    mask_file = image_in("the regions to analyse together", mandatory=True)
    count_rule = traits.Enum(
        "tested", "scree", "surrogate", usedefault=True, desc="as in regional_pca"
    )


class _RegionalOutputs(TraitedSpec):
    """Functional nodes."""

    n_nodes = traits.Int(desc="how many nodes were counted")
    nodes_file = image_out("each point's node, from 1")
    loadings_file = image_out("a map of loadings per node")
    time_series_file = File(exists=True, desc="table: each node's time series")


class RegionalPCA(FileInterface):
    """Count the functional nodes among the series inside a mask, as `regional_pca` does.

    The `tested` rule needs a volume. It sees only the noise inside the mask, so correlation that
    reaches far can split separate patches of one signal. The other rules split smooth regions.
    """

    input_spec = _RegionalInputs
    output_spec = _RegionalOutputs

    def _work(self) -> dict[str, Any]:
        """Decompose the correlations."""
        series = self._series(timed=False)
        geometry, voxels = series.domain.geometry, None
        if geometry.volume is not None and not geometry.surfaces:
            voxels = geometry.volume.indices()[series.domain.rows(geometry.volume)[1]]
        fit = regional_pca(series.values, count_rule=self.inputs.count_rule, voxels=voxels)
        return {
            "n_nodes": fit.n_components,
            "nodes_file": self._write_maps("nodes", series.domain, fit.nodes),
            "loadings_file": self._write_maps("loadings", series.domain, fit.loadings),
            "time_series_file": self._write_table(
                "time_series", named_columns("node", fit.time_series)
            ),
        }


def _axis(timing: dict[str, Any]) -> steps.TimeAxis:
    """The time axis that a period, or a window and onsets, describe."""
    onsets = None if timing["onsets"] is None else np.array(timing["onsets"])
    return steps.TimeAxis(timing["period"], timing["window"] and tuple(timing["window"]), onsets)
