"""The group level of the GLM."""
