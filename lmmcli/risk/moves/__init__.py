"""Moved markets, with the calibration following, in which Greeks and scenarios price a deal again."""
