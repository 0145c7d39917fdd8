"""The group level of regional PCA."""
