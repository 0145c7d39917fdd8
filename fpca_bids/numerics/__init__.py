"""Numerical methods that several analyses share. Arrays in, arrays out."""
