# ILLUSTRATIVE. One day of a made-up SOFR market. It is not market data.
valuation_date: 2025-09-02
index: SOFR
grid: {tenor: 6M, end: 7Y}
curve:
  unit: percent
  quotes:
    - {tenor: 6M, rate: 3.943}
    - {tenor: 1Y, rate: 3.806}
    - {tenor: 2Y, rate: 3.631}
    - {tenor: 3Y, rate: 3.607}
    - {tenor: 5Y, rate: 3.678}
    - {tenor: 7Y, rate: 3.779}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 4Y, 5Y]
    vols:
      1Y: [109.8, 107.8, 105.8, 104.3, 102.8]
      2Y: [107.4, 105.4, 103.4, 101.9, 100.4]
      3Y: [104.0, 102.0, 100.0, 98.5, null]
      4Y: [100.5, 98.5, 96.5, null, null]
      5Y: [97.1, 95.1, null, null, null]
model: {correlation: {type: exponential, beta: 0.05}, factors: 3, shift: 90%}
calibration: {tolerance: 1bp}
