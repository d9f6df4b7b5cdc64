"""Penalties on the unknown image, each with its value and its proximal map."""
