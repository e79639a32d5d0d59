"""Pydantic schemas of the files that people write. Each resolves itself to the objects of the layers below."""
