"""Volatility quotes, and how a market file's tables of them are laid out on its dates."""
