"""A market's quotes as options: which may be believed, what each asks of the model, and how a model meets them."""
