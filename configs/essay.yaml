# The cap of Table 2 and a ratchet floater of Table 3 in the essay "Implementation of the LIBOR market model" (2018).
market: ../market_data/essay.yaml
deals:
  - {id: cap, type: cap, notional: 10_000_000, strike: 1.1%, start: 6M, end: 5Y}
  - {id: ratchet, type: ratchet_floater, notional: 10_000_000, start: 6M, end: 5Y,
     floating_spread: 15bp, coupon_spread: 15bp, max_step: 10bp}
