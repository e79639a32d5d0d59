"""A model joined to the observables of some deals, which then runs on any block of paths."""
