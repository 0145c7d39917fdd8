"""The cleaning that suits a run: regions are not smoothed, and a tracer keeps its kinetics."""

from dataclasses import replace

from fpca_bids.config.settings import Settings
from fpca_bids.inputs.run import Run


def suited(settings: Settings, run: Run) -> Settings:
    """Fill in the defaults that depend on the run, and drop what it gives nothing to act on."""
    settings = replace(settings, kinetics=run.dynamic_pet)
    if run.regions:
        settings = replace(settings, smoothing_fwhm=(0.0,))
    if run.regions and not run.atlas:
        settings = replace(settings, mask="auto")
    if settings.reference_region:
        settings = replace(settings, standardize="mean", proportional_scaling=False)
    if run.dynamic_pet:
        # Dividing each frame by its mean would remove the uptake that all regions share, and
        # z-scores each region's own.
        settings = replace(settings, proportional_scaling=bool(settings.proportional_scaling))
        if settings.standardize is None and settings.default_scale == "zscore":
            settings = replace(settings, standardize="none")
    return settings


def unsuited_options(settings: Settings, run: Run) -> list[str]:
    """Warn of the options that `suited` drops."""
    notes = []
    if run.regions and any(settings.smoothing_fwhm or ()):
        notes.append("--smoothing-fwhm has no effect: regions have no neighbours to smooth over.")
    if run.regions and not run.atlas and settings.mask != "auto":
        notes.append(
            "--mask has no effect on a region table. To leave a region out, set it to n/a."
        )
    return notes
