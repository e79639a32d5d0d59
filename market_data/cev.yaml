# ILLUSTRATIVE. CEV forwards, with the exponent fitted to a made-up cap smile. Times are years.
grid: {tenor: 6M, end: 5Y}
curve: {forwards: 3%}
volatilities:
  caps: {type: black, unit: percent, file: smile_caps.csv}
model:
  volatility: {type: constant}
  correlation: {type: exponential, beta: 0.1}
  factors: 2
  local_volatility: {type: cev}
