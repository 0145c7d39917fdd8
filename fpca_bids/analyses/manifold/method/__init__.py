"""The numerics of manifold PCA. Arrays in, arrays out."""
