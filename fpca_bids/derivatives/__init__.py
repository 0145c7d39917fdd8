"""Naming, writing and reading back outputs."""
