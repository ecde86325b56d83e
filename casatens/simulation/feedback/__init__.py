"""The path from the plant's signals through a controller to the plant's inputs."""
