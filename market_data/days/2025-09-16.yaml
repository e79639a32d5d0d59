# ILLUSTRATIVE. One day of a made-up SOFR market. It is not market data.
valuation_date: 2025-09-16
index: SOFR
grid: {tenor: 6M, end: 7Y}
curve:
  unit: percent
  quotes:
    - {tenor: 6M, rate: 3.971}
    - {tenor: 1Y, rate: 3.852}
    - {tenor: 2Y, rate: 3.715}
    - {tenor: 3Y, rate: 3.700}
    - {tenor: 5Y, rate: 3.790}
    - {tenor: 7Y, rate: 3.910}
fixings: {2025-09-10: 4.01%, 2025-09-11: 4.03%, 2025-09-12: 4.04%, 2025-09-15: 4.09%}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 4Y, 5Y]
    vols:
      1Y: [105.3, 103.3, 101.3, 99.8, 98.3]
      2Y: [103.2, 101.2, 99.2, 97.7, 96.2]
      3Y: [100.1, 98.1, 96.1, 94.6, null]
      4Y: [97.0, 95.0, 93.0, null, null]
      5Y: [93.9, 91.9, null, null, null]
model: {correlation: {type: exponential, beta: 0.05}, factors: 3, shift: 90%}
calibration: {tolerance: 1bp}
