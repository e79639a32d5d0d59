# Written by lmm calibrate. `model` is fitted to `market`, whose tables are written in.
format: 1
version: 0.1.0
fingerprint: sha256:7cd87697af3fedd05b7e6ccae59d32c9896e0212571d9263e610be120429ddc8
model:
  volatility:
    type: constant
    value: [0.2, 0.21, 0.22, 0.21, 0.20000000000000004]
  correlation: {type: exponential, beta: 0.1}
  factors: 2
  factor_reduction: spectral
  shift: 0.0
  stub: stochastic
corrections: {}
warnings: []
fit:
- {label: caplet 0.5, role: exact, market_vol: 0.2, model_vol: 0.19999999999999998}
- {label: caplet 1, role: exact, market_vol: 0.21, model_vol: 0.21}
- {label: caplet 1.5, role: exact, market_vol: 0.22, model_vol: 0.22}
- {label: caplet 2, role: exact, market_vol: 0.21, model_vol: 0.21}
- {label: caplet 2.5, role: exact, market_vol: 0.2, model_vol: 0.20000000000000004}
market:
  grid: {tenor: 6M, end: 3}
  curve: {forwards: 4%}
  volatilities:
    caplets:
      type: black
      vols: [20%, 21%, 22%, 21%, 20%]
  model:
    volatility: {type: constant}
    correlation: {type: exponential, beta: 0.1}
    factors: 2
