# A made-up Bermudan on the illustrative EURIBOR market, priced on a fit to its own co-terminals at its own strike.
market: ../market_data/euribor.yaml
calibration: {method: coterminal, instruments: deal}
deals:
  - {id: bermudan, type: bermudan_swaption, side: receiver, notional: 10_000_000, strike: -0.25%,
     start: 2021-09-20, end: 2028-09-20, exercise: {every: 1Y}}
