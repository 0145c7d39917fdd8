"""The group level of manifold PCA."""
