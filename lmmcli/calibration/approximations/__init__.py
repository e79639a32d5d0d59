"""Options' prices in the model, by formula. Nothing here knows of a quote."""
