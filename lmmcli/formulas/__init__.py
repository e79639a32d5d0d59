"""Closed forms, as pure functions."""
