# Made-up caps on the illustrative smile. Compare --market ../market_data/cev.yaml, which has a skew but no curvature.
market: ../market_data/mixture.yaml
simulation: {paths: 16384}
deals:
  - {id: floor-2%, type: floor, notional: 10_000, strike: 2%, start: 6M, end: 5Y}
  - {id: cap-3%, type: cap, notional: 10_000, strike: 3%, start: 6M, end: 5Y}
  - {id: cap-5%, type: cap, notional: 10_000, strike: 5%, start: 6M, end: 5Y}
