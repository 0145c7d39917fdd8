"""Contrast PCA."""
