"""What the kinds of PCA share: leading axes, signs and rotations."""
