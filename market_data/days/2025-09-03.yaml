# ILLUSTRATIVE. One day of a made-up SOFR market. It is not market data.
valuation_date: 2025-09-03
index: SOFR
grid: {tenor: 6M, end: 7Y}
curve:
  unit: percent
  quotes:
    - {tenor: 6M, rate: 3.972}
    - {tenor: 1Y, rate: 3.847}
    - {tenor: 2Y, rate: 3.696}
    - {tenor: 3Y, rate: 3.675}
    - {tenor: 5Y, rate: 3.753}
    - {tenor: 7Y, rate: 3.860}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 4Y, 5Y]
    vols:
      1Y: [109.1, 107.1, 105.1, 103.6, 102.1]
      2Y: [106.8, 104.8, 102.8, 101.3, 99.8]
      3Y: [103.4, 101.4, 99.4, 97.9, null]
      4Y: [100.0, 98.0, 96.0, null, null]
      5Y: [96.6, 94.6, null, null, null]
model: {correlation: {type: exponential, beta: 0.05}, factors: 3, shift: 90%}
calibration: {tolerance: 1bp}
