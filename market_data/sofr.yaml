# ILLUSTRATIVE. A SOFR market with made-up quotes and fixings, laid out as a desk's would be. It is not market data.
valuation_date: 2025-06-16
index: SOFR
grid: {tenor: 3M, end: 20Y}
curve: {file: sofr_quotes.csv}
fixings: {file: sofr_fixings.csv}
volatilities:
  swaptions: {type: normal, unit: bp, file: sofr_swaptions.csv}
model:
  volatility: {type: piecewise}
  correlation: {type: exponential, beta: 0.04}
  factors: 3
  shift: 8%                   # leaves room for negative rates, and makes the smile nearly flat in normal vol
calibration: {method: global, tolerance: 2bp}
