"""Results as Rich tables, JSON, CSV and HTML."""
