# ILLUSTRATIVE. One day of a made-up SOFR market. It is not market data.
valuation_date: 2025-09-15
index: SOFR
grid: {tenor: 6M, end: 7Y}
curve:
  unit: percent
  quotes:
    - {tenor: 6M, rate: 3.950}
    - {tenor: 1Y, rate: 3.820}
    - {tenor: 2Y, rate: 3.660}
    - {tenor: 3Y, rate: 3.640}
    - {tenor: 5Y, rate: 3.720}
    - {tenor: 7Y, rate: 3.830}
fixings: {2025-09-10: 4.01%, 2025-09-11: 4.03%, 2025-09-12: 4.04%}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 4Y, 5Y]
    vols:
      1Y: [104.0, 102.0, 100.0, 98.5, 97.0]
      2Y: [102.0, 100.0, 98.0, 96.5, 95.0]
      3Y: [99.0, 97.0, 95.0, 93.5, null]
      4Y: [96.0, 94.0, 92.0, null, null]
      5Y: [93.0, 91.0, null, null, null]
model: {correlation: {type: exponential, beta: 0.05}, factors: 3, shift: 90%}
calibration: {tolerance: 1bp}
