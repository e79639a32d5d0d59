"""Swaps, and the options to enter or to cancel them."""
