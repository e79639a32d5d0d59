# The benchmark's market: 40 random quarterly forwards of 4%. It is made up, and times are years.
grid: {tenor: 3M, end: 10.25}
curve: {forwards: 4%}
model:
  volatility: {type: constant, value: 20%}
  correlation: {type: exponential, beta: 0.1}
  factors: 3
  factor_reduction: per_step
