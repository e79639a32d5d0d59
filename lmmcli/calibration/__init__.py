"""Fits of a model to volatility quotes, all on one swap-rate variance formula."""
