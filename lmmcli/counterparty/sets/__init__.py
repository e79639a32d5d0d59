"""Netting sets: their deals' values are added along each path, and reduced to profiles that are checked."""
