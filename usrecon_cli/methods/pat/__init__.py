"""Photoacoustic reconstruction (Javaherian and Holman, 2016), and a model for real scanners."""

from usrecon_cli.methods.pat.planning import check, plan, result_shape

__all__ = ["check", "plan", "result_shape"]
