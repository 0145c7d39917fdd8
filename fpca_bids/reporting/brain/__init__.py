"""Pictures of maps on slices and on the cortex."""
