"""Conventions, schedules, curves, fixings and volatility quotes."""
