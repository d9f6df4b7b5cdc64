"""The solvers of compressive deconvolution: min ‖Ψ⁻¹Hx‖₁ + g(x) + ‖y − ΦHx‖²/(2μ)."""
