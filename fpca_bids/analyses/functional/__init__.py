"""Functional PCA."""
