# The essay's market (see essay.yaml), with a correlation estimated from an ILLUSTRATIVE, simulated history.
grid: {tenor: 6M, end: 5Y}
curve:
  unit: percent
  forwards: [1.12, 1.18, 1.23, 1.27, 1.32, 1.37, 1.45, 1.54, 1.63, 1.74]
volatilities:
  caplets:
    type: black
    unit: percent
    vols: [23.66, 24.87, 25.73, 25.64, 24.76, 23.76, 22.52, 22.46, 22.23]
model:
  volatility: {type: abcd}
  # To fit a form to it instead: {type: exponential, history: {file: forward_history.csv, unit: percent}}
  correlation: {type: historical, file: forward_history.csv, unit: percent}
  factors: 3
  factor_reduction: hypersphere
