# Written by lmm calibrate. `model` is fitted to `market`, whose tables are written in.
format: 1
version: 0.1.0
fingerprint: sha256:14495171ef1f409e809817b121d7726d7f25886d2fe0d81ac450be1bb47711fc
model:
  domestic:
    volatility:
      type: constant
      value: [0.15]
    factors: 1
    factor_reduction: spectral
    shift: 0.0
    stub: stochastic
  foreign:
    volatility:
      type: constant
      value: [0.15]
    factors: 1
    factor_reduction: spectral
    shift: 0.0
    stub: stochastic
  fx:
    until: [1.0, 2.0]
    vols: [0.1, 0.10125557294977834]
    shift: 0.0
corrections: {}
warnings: []
fit:
- {label: fx 1Y, role: exact, market_vol: 0.1, model_vol: 0.1}
- {label: fx 2Y, role: exact, market_vol: 0.1, model_vol: 0.09999999999999999}
market:
  domestic:
    currency: JPY
    grid: {tenor: 1Y, end: 3}
    curve: {forwards: 2%}
    model:
      volatility: {type: constant, value: 15%}
      factors: 1
  foreign:
    currency: USD
    grid: {tenor: 1Y, end: 3}
    curve: {forwards: 5%}
    model:
      volatility: {type: constant, value: 15%}
      factors: 1
  fx:
    spot: 100
    quotes: {1Y: 10%, 2Y: 10%}
    correlations: {domestic_foreign: 0.25, fx_domestic: -0.15, fx_foreign: 0.15}
