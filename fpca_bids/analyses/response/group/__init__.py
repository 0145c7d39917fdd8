"""The group level of response estimation."""
