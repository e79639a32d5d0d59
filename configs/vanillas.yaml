# Plain deals on the USD market of October 2019; the swaption is the note report's 2 x 2 (Table 3.4).
# It warns of `uneven-scales`: the report's vol shape is far below the first caplet's quote.
# It warns of `market-vols-missed`: the vols are fitted to caps alone, and misprice the cash-settled swaption.
market: ../market_data/market.yaml
deals:
  - {id: cap, type: cap, notional: 1_000_000, strike: atm, start: 3M, end: 4Y}
  - {id: floor, type: floor, notional: 1_000_000, strike: 1%, start: 2020-03-16, end: 2023-03-16}
  - {id: swap, type: swap, side: payer, notional: 1_000_000, strike: 1.4%, start: 0, tenor: 3Y}
  - {id: swaption, type: swaption, side: payer, notional: 1_000_000, strike: atm, start: 2Y, tenor: 2Y}
  - {id: cash-settled, type: swaption, side: receiver, notional: 1_000_000, strike: atm-25bp, start: 1Y, tenor: 3Y, settlement: cash, cash_annuity: months}
