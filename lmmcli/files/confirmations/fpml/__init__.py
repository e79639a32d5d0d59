"""FpML 5 confirmations."""
