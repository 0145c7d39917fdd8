"""Whether components come back in two halves of the data. It changes none of them."""
