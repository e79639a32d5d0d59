"""Scenario files, and value at risk over a history of markets."""
