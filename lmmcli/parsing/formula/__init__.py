"""A formula's text, read into a tree and checked. Nothing in it is ever run as Python."""
