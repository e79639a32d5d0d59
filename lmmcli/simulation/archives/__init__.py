"""Paths as an archive's arrays: recorded, summarised, and read back in place of simulated ones."""
