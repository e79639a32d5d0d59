# ILLUSTRATIVE. One day of a made-up SOFR market. It is not market data.
valuation_date: 2025-09-05
index: SOFR
grid: {tenor: 6M, end: 7Y}
curve:
  unit: percent
  quotes:
    - {tenor: 6M, rate: 3.998}
    - {tenor: 1Y, rate: 3.877}
    - {tenor: 2Y, rate: 3.734}
    - {tenor: 3Y, rate: 3.711}
    - {tenor: 5Y, rate: 3.783}
    - {tenor: 7Y, rate: 3.886}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 4Y, 5Y]
    vols:
      1Y: [106.4, 104.4, 102.4, 100.9, 99.4]
      2Y: [104.3, 102.3, 100.3, 98.8, 97.3]
      3Y: [101.1, 99.1, 97.1, 95.6, null]
      4Y: [97.9, 95.9, 93.9, null, null]
      5Y: [94.7, 92.7, null, null, null]
model: {correlation: {type: exponential, beta: 0.05}, factors: 3, shift: 90%}
calibration: {tolerance: 1bp}
