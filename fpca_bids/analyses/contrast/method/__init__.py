"""The numerics of contrast PCA. Arrays in, arrays out."""
