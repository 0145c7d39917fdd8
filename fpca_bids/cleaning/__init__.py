"""From an image to clean series: masking, scaling, smoothing, filtering and standardising."""
