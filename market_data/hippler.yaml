# S. Hippler, Pricing Bermudan Swaptions in the LIBOR Market Model (2008), Tables 1 and 2, after Brigo and Mercurio.
# The thesis does not discount the first year, so its forward is zero here.
grid: {tenor: 1Y, end: 11Y}
curve:
  forwards: [0, 2.99%, 3.66%, 4.10%, 4.44%, 4.75%, 4.97%, 5.14%, 5.22%, 5.30%, 5.40%]
volatilities:
  swaptions: {type: black, unit: percent, file: hippler_swaptions.csv}

# The thesis's formulations:  1 abcd, schoenmakers_coffey    2 abcd, exponential
#                             3 constant, schoenmakers_coffey    4 constant, exponential
model:
  volatility: {type: constant}
  correlation: {type: exponential}
calibration: {method: coterminal, approximation: rebonato}
