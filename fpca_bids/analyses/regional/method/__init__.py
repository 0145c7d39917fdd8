"""The numerics of regional PCA. Arrays in, arrays out."""
