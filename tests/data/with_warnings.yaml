# Written by lmm calibrate. `model` is fitted to `market`, whose tables are written in.
# The model as fitted: sha256:94d4f4bf0bcf31e7cd918b73a7805c1fc0641e8c0207f2787c3895ecb8f26089
format: 3
version: 0.1.0
fingerprint: sha256:f9116a59c3c3daf66a224ab9bb9059e62aab4b40922b99e1e6acc14ba45c4749
model:
  volatility:
    type: abcd
    a: 0.0
    b: 0.0
    c: 1.0
    d: 0.1
    scales: [2.0, 2.0999999999999996]
  factors: 1
  factor_reduction: spectral
  shift: 0.0
  stub: stochastic
corrections: {}
warnings: ['scales far from 1 on 2 of 2 rates, the furthest 2.10 on the rate from 2 to 3; the volatility''s shape does not
    suit the quotes there']
input_warnings: ['caplets.csv:1: volatilities.caplets: the column `wobble` is not used, and may change what the table means:
    it has ''3''; rename it with `columns`, or give `ignore: [wobble]`']
codes:
  warnings: [uneven-scales]
  input_warnings: [unused-column]
fit:
- {label: caplet 1, role: exact, market_vol: 0.2, model_vol: 0.2}
- {label: caplet 2, role: exact, market_vol: 0.21, model_vol: 0.20999999999999994}
market:
  grid: {tenor: 1Y, end: 3}
  curve: {forwards: 4%}
  volatilities:
    caplets:
      type: black
      vols: {1Y: 20%, 2Y: 21%}
  model:
    volatility: {type: abcd, a: 0, b: 0, c: 1, d: 10%}
    factors: 1
