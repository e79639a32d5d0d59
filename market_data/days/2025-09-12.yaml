# ILLUSTRATIVE. One day of a made-up SOFR market. It is not market data.
valuation_date: 2025-09-12
index: SOFR
grid: {tenor: 6M, end: 7Y}
curve:
  unit: percent
  quotes:
    - {tenor: 6M, rate: 3.990}
    - {tenor: 1Y, rate: 3.876}
    - {tenor: 2Y, rate: 3.748}
    - {tenor: 3Y, rate: 3.732}
    - {tenor: 5Y, rate: 3.821}
    - {tenor: 7Y, rate: 3.940}
fixings: {2025-09-10: 4.01%, 2025-09-11: 4.03%}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 4Y, 5Y]
    vols:
      1Y: [104.2, 102.2, 100.2, 98.7, 97.2]
      2Y: [102.2, 100.2, 98.2, 96.7, 95.2]
      3Y: [99.2, 97.2, 95.2, 93.7, null]
      4Y: [96.2, 94.2, 92.2, null, null]
      5Y: [93.2, 91.2, null, null, null]
model: {correlation: {type: exponential, beta: 0.05}, factors: 3, shift: 90%}
calibration: {tolerance: 1bp}
