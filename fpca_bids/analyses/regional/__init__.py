"""Regional PCA."""
