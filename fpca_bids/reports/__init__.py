"""HTML reports, built from saved derivatives only."""
