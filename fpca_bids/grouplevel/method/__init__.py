"""Statistics over subjects. Arrays in, arrays out."""
