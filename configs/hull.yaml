# The ratchet, sticky and flexi caps of Hull's Options, Futures, and Other Derivatives. --detail shows his caplets.
market: ../market_data/hull.yaml
deals:
  - {id: ratchet, type: ratchet_cap, start: 1, end: 11, notional: 100, spread: 0.25%}
  - {id: sticky, type: sticky_cap, start: 1, end: 11, notional: 100, spread: 0.25%}
  - {id: flexi, type: flexi_cap, start: 1, end: 11, notional: 100, strike: 5%, max_exercises: 5}
