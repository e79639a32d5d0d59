# Made-up options on rates, on the benchmark's market.
# The spread option warns of `few-factors`: three factors leave its spread 8% too little vol. Five would do.
market: ../market_data/flat.yaml
deals:
  - {id: digital, type: digital_cap, notional: 10_000, strike: 4.5%, payout: 1%, start: 1Y, end: 5Y}
  - {id: cms-cap, type: cms_cap, notional: 10_000, swap_tenor: 5Y, strike: 4.5%, start: 1Y, end: 5Y}
  - {id: cms-spread, type: cms_spread_option, notional: 10_000, long_tenor: 5Y, short_tenor: 1Y, strike: 0, start: 1Y, end: 5Y}
