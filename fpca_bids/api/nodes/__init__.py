"""The Nipype interfaces that `fpca_bids.interfaces` exports."""

from fpca_bids.config.environment import NO_TELEMETRY, environment

# Unlike our own engine, these serve the user's workflow, and so obey the user's nipype.cfg.
with environment(**NO_TELEMETRY):
    import nipype  # noqa: F401
