"""The group level of functional PCA."""
