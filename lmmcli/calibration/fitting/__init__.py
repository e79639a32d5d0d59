"""The methods that fit a model to its quotes, and the solver that they share."""
