"""Text and Python values in, checked values out: what the schemas of trades and of files are built on."""
