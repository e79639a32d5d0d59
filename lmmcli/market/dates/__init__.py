"""Tenors, conventions, holidays and day counts, and the schedules and the grid that follow from them."""
