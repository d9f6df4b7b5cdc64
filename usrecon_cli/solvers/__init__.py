"""Optimisation algorithms. They see operators and priors, never ultrasound or files."""
