# ILLUSTRATIVE. One day of a made-up SOFR market. It is not market data.
valuation_date: 2025-09-08
index: SOFR
grid: {tenor: 6M, end: 7Y}
curve:
  unit: percent
  quotes:
    - {tenor: 6M, rate: 3.984}
    - {tenor: 1Y, rate: 3.862}
    - {tenor: 2Y, rate: 3.717}
    - {tenor: 3Y, rate: 3.696}
    - {tenor: 5Y, rate: 3.773}
    - {tenor: 7Y, rate: 3.880}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 4Y, 5Y]
    vols:
      1Y: [106.0, 104.0, 102.0, 100.5, 99.0]
      2Y: [103.8, 101.8, 99.8, 98.3, 96.8]
      3Y: [100.7, 98.7, 96.7, 95.2, null]
      4Y: [97.5, 95.5, 93.5, null, null]
      5Y: [94.4, 92.4, null, null, null]
model: {correlation: {type: exponential, beta: 0.05}, factors: 3, shift: 90%}
calibration: {tolerance: 1bp}
