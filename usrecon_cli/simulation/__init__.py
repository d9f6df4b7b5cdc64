"""Phantoms, probe models and the forward model of each command."""
