"""Derivatives of a payoff that is written in plain NumPy."""
