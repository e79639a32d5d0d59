# McInerney and Zastawniak, Stochastic Interest Rates, Table 6.1. Times are years.
grid: {tenor: 3M, end: 3Y}
curve:
  unit: percent
  forwards: [2.000, 2.051, 2.103, 2.156, 2.210, 2.266, 2.324, 2.382, 2.443, 2.505, 2.568, 2.633]
volatilities:
  caplets:
    type: black
    unit: percent
    vols: [40.000, 39.012, 38.049, 37.110, 36.193, 35.300, 34.428, 33.578, 32.749, 31.941, 31.152]
model:
  volatility: {type: piecewise_homogeneous}
  factors: 1
