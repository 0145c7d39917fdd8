"""The group level of contrast PCA."""
