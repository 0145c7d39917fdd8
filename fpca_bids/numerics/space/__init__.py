"""Methods over voxels and meshes: smoothing, masks and thresholds."""
