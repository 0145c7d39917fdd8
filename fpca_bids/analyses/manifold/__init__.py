"""Manifold PCA."""
