"""Training, pricing and the dual bound on an NVIDIA card (docs/gpu.md). Paths stay there, and only sums return."""
