# ILLUSTRATIVE. Negative rates on two curves, with made-up quotes. It is not market data.
# Its fit warns of `quotes-missed`: the method meets only the co-terminals exactly.
valuation_date: 2020-06-15
index: EURIBOR-6M
grid: {tenor: 6M, end: 10Y}
curve:
  unit: percent
  quotes:
    - {instrument: deposit, tenor: 6M, rate: -0.22}
    - {instrument: fra, start: 6M, end: 12M, rate: -0.30}
    - {instrument: swap, tenor: 2Y, rate: -0.32}
    - {instrument: swap, tenor: 5Y, rate: -0.28}
    - {instrument: swap, tenor: 10Y, rate: -0.08}
discount_curve:
  zero_rates: {1Y: -0.50%, 5Y: -0.48%, 10Y: -0.27%}
fixings: {2020-02-13: -0.35%}
volatilities:
  swaptions:
    type: normal
    unit: bp
    tenors: [1Y, 2Y, 3Y, 5Y, 7Y, 9Y]
    vols:
      1Y: [24, 27, 30, 36, 42, 46]
      3Y: [37, 39, 41, 44, 48, null]
      5Y: [46, 47, 48, 50, null, null]
      7Y: [51, 51, 52, null, null, null]
      9Y: [54, null, null, null, null, null]
model:                        # Jäckel's calibration matrix on top of a fitted abcd shape
  volatility: {type: abcd}
  correlation: {type: time_dependent, beta: 0.2, gamma: 0.5, eta: 0}
  factors: 3
  factor_reduction: per_step
  shift: 3%
calibration: {method: coterminal_matrix}
