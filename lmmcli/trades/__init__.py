"""A trade is a frozen value of its terms, which a file or a program makes, and `resolve` lays out on a market."""
