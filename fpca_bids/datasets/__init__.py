"""Finding and reading inputs."""
