"""Options, settings, faults and progress: what every other layer may use."""
