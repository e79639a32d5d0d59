"""Fits of a model to volatility quotes. Each part imports only from those listed before it:

approximations/   options' prices in the model, by formula
spec, defaults    what a file asks for, and what stands in where it is silent
quotes/           the quotes as options and targets, and which of them may be believed
fitting/          the methods, and their solver
calibrated        a market with its fitted model
diagnostics/      notes and warnings
fit               a calibration from start to finish
"""
