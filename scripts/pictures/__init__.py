"""Draw the manual's pictures from simulated data: `make pictures`. Needs Chromium."""
