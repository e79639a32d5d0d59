"""Trades in FpML and in ORE's XML, rewritten as the keys of a deal file."""
