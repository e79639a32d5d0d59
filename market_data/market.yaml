# USD LIBOR, October 2019: Bloomberg data as printed in Tables 2.2 to 2.4 of the project report on the LIBOR market
# model and a UBS callable step-up note. The volatility and correlation are its Tables 4.1 and 4.2.
# Remove any of their parameters to have it fitted.
valuation_date: 2019-10-29
currency: USD
conventions:
  calendar: US
  day_count: ACT/360
  time_day_count: ACT/360
  business_day: modified_following
  spot_lag: 0
  fixed_leg: {frequency: 3M, day_count: ACT/360}

grid: {tenor: 3M, end: 4Y}

curve:
  unit: percent
  forwards:                   # by the start of each quarter
    2019-10-29: 1.9281300
    2020-01-29: 1.8227298
    2020-04-29: 1.6450148
    2020-07-29: 1.5784890
    2020-10-29: 1.5517885
    2021-01-29: 1.5313470
    2021-04-29: 1.4778073
    2021-07-29: 1.4298691
    2021-10-29: 1.5289503
    2022-01-31: 1.5092042
    2022-04-29: 1.4902652
    2022-07-29: 1.4708837
    2022-10-31: 1.5273430
    2023-01-30: 1.5196126
    2023-04-28: 1.5121288
    2023-07-31: 1.5049115

volatilities:
  caps:
    type: black
    unit: percent
    vols: {1Y: 33.38, 2Y: 41.25, 3Y: 44.31, 4Y: 45.92}
  swaptions:
    type: black
    unit: percent
    tenors: [1Y, 2Y, 3Y]
    vols:
      6M: [38.70, 47.40, 48.64]
      9M: [45.55, 46.24, 46.80]
      1Y: [44.32, 44.96, 46.83]
      2Y: [45.59, 45.62, null]
      3Y: [45.10, null, null]

model:
  volatility: {type: abcd, a: -0.5055523, b: 0.552561, c: 2.166913, d: 0.515997}
  correlation: {type: schoenmakers_coffey, rho_inf: 0.2365966, eta1: 0, eta2: 0}
  factors: full

calibration: {method: caplets}
