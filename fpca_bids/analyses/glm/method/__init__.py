"""The numerics of the GLM. Arrays in, arrays out."""
