# P. Jäckel, The Practicalities of Libor Market Models: the rates of figures IV.1 and XIV.1. Times are years.
grid: {tenor: 3M, end: 5.25}
curve: {forwards: 5%}
model:
  volatility: {type: constant, value: 40%}
  factors: 1
