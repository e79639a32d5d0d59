# ILLUSTRATIVE. One day of a made-up SOFR market. It is not market data.
valuation_date: 2025-09-09
index: SOFR
grid: {tenor: 6M, end: 7Y}
curve:
  unit: percent
  quotes:
    - {tenor: 6M, rate: 3.959}
    - {tenor: 1Y, rate: 3.835}
    - {tenor: 2Y, rate: 3.687}
    - {tenor: 3Y, rate: 3.669}
    - {tenor: 5Y, rate: 3.755}
    - {tenor: 7Y, rate: 3.870}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 4Y, 5Y]
    vols:
      1Y: [104.8, 102.8, 100.8, 99.3, 97.8]
      2Y: [102.7, 100.7, 98.7, 97.2, 95.7]
      3Y: [99.7, 97.7, 95.7, 94.2, null]
      4Y: [96.6, 94.6, 92.6, null, null]
      5Y: [93.6, 91.6, null, null, null]
model: {correlation: {type: exponential, beta: 0.05}, factors: 3, shift: 90%}
calibration: {tolerance: 1bp}
