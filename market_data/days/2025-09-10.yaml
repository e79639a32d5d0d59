# ILLUSTRATIVE. One day of a made-up SOFR market. It is not market data.
valuation_date: 2025-09-10
index: SOFR
grid: {tenor: 6M, end: 7Y}
curve:
  unit: percent
  quotes:
    - {tenor: 6M, rate: 3.978}
    - {tenor: 1Y, rate: 3.857}
    - {tenor: 2Y, rate: 3.716}
    - {tenor: 3Y, rate: 3.698}
    - {tenor: 5Y, rate: 3.781}
    - {tenor: 7Y, rate: 3.895}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 4Y, 5Y]
    vols:
      1Y: [103.3, 101.3, 99.3, 97.8, 96.3]
      2Y: [101.4, 99.4, 97.4, 95.9, 94.4]
      3Y: [98.4, 96.4, 94.4, 92.9, null]
      4Y: [95.5, 93.5, 91.5, null, null]
      5Y: [92.5, 90.5, null, null, null]
model: {correlation: {type: exponential, beta: 0.05}, factors: 3, shift: 90%}
calibration: {tolerance: 1bp}
