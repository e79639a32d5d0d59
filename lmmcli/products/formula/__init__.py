"""Payoffs that are written as formulas: their trees, and those laid out on a leg and run on paths."""
