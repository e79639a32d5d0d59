"""The report of `lmm events`."""
