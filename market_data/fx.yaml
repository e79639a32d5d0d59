# ILLUSTRATIVE. Two currencies on different grids, with made-up quotes. Each side may also be the path of a market file.
domestic:
  currency: JPY
  grid: {tenor: 6M, end: 10Y}
  curve: {zero_rates: {1Y: 0.5%, 5Y: 0.9%, 10Y: 1.3%}}
  model: {volatility: {type: constant, value: 10%}, correlation: {type: exponential, beta: 0.05}, factors: 2, shift: 3%}
foreign:
  currency: USD
  grid: {tenor: 3M, end: 10Y}
  curve: {zero_rates: {1Y: 4.0%, 5Y: 3.7%, 10Y: 3.9%}}
  model: {volatility: {type: constant, value: 10%}, correlation: {type: exponential, beta: 0.05}, factors: 2, shift: 5%}
fx:
  spot: 145
  quotes: {1Y: 10.0%, 3Y: 9.9%, 5Y: 10.2%, 10Y: 11.8%}
  smile:                      # with the shift left out, it is fitted to these
    1Y: {125: 10.2%, 155: 9.85%}
    3Y: {110: 10.2%, 155: 9.7%}
  correlations: {domestic_foreign: 0.25, fx_domestic: -0.15, fx_foreign: 0.15}
