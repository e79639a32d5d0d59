"""The regression of a value on one date. It knows nothing of deals."""
