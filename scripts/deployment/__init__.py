"""Slow checks of the last commit as users get it: `make deployment`."""
