"""Valuation, exercise rules, controls, the dual bound, Greeks and the Black-Derman-Toy tree."""
