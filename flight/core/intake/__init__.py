"""Reads data frames, screens their numbers, and files them in their cycle's inputs."""
