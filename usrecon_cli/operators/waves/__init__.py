"""Acoustic waves from an initial pressure: the k-space model and the time-of-flight model."""
