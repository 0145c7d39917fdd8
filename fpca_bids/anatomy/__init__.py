"""Templates, atlases and meshes, and resampling between grids."""
