"""Volatility and correlation forms, reduced to one table of factor loadings."""
