"""The numerics of functional PCA. Arrays in, arrays out."""
