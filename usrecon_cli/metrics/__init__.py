"""Image quality measures: arrays in, numbers out."""
