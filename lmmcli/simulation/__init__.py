"""Paths of a model, and what is observed on them.

From the bottom: `kernels` is compiled, `steps` cuts a model into steps for them, `plans` joins it to some deals'
observables, `simulator.py` and `fx.py` are what valuation holds, and `archives` stores paths and reads them back.
"""
