# Convexity in Jäckel's The Practicalities of Libor Market Models: a future (figure IV.1) and a rate in arrears (V.1).
market: ../market_data/jaeckel.yaml
deals:
  - {id: future, type: future, start: 2Y, tenor: 3M}
  - {id: in-arrears, type: swap, side: payer, notional: 10_000, strike: 5%, start: 0, end: 5Y, in_arrears: true}
