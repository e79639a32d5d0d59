"""Portfolios of the Open Source Risk Engine."""
