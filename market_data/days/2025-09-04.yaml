# ILLUSTRATIVE. One day of a made-up SOFR market. It is not market data.
valuation_date: 2025-09-04
index: SOFR
grid: {tenor: 6M, end: 7Y}
curve:
  unit: percent
  quotes:
    - {tenor: 6M, rate: 4.007}
    - {tenor: 1Y, rate: 3.891}
    - {tenor: 2Y, rate: 3.758}
    - {tenor: 3Y, rate: 3.736}
    - {tenor: 5Y, rate: 3.812}
    - {tenor: 7Y, rate: 3.919}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 4Y, 5Y]
    vols:
      1Y: [107.2, 105.2, 103.2, 101.7, 100.2]
      2Y: [105.0, 103.0, 101.0, 99.5, 98.0]
      3Y: [101.8, 99.8, 97.8, 96.3, null]
      4Y: [98.5, 96.5, 94.5, null, null]
      5Y: [95.3, 93.3, null, null, null]
model: {correlation: {type: exponential, beta: 0.05}, factors: 3, shift: 90%}
calibration: {tolerance: 1bp}
