"""Single-image super-resolution, after Zhao, Wei, Basarab, Kouamé and Tourneret."""

from usrecon_cli.methods.superres.planning import check, plan, result_shape

__all__ = ["check", "plan", "result_shape"]
