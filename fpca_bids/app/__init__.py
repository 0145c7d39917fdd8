"""Planning a command and running it, at the participant or the group level."""
