# The deal that benchmarks/ times beside QuantLib: a payer Bermudan exercisable at each of 40 resets.
market: ../market_data/flat.yaml
simulation: {paths: 65536, training_paths: 16384, seed: 1}
deals:
  - {id: bermudan, type: bermudan_swaption, side: payer, notional: 10_000, strike: 4%, start: 3M, end: 10.25, exercise: {every: 3M}}
