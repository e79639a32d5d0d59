# Bermudan swaptions on the USD market of October 2019. A notional of 10,000 makes a price read in basis points.
# It warns of `uneven-scales`: the report's vol shape is far below the first caplet's quote.
# It warns of `market-vols-missed`: the vols are fitted to caps alone, and misprice the Europeans by about a tenth.
market: ../market_data/market.yaml
deals:
  - id: coterminal            # enter what is left of one swap, on any quarterly date
    type: bermudan_swaption
    side: payer
    notional: 10_000
    strike: 1.5%
    start: 1Y
    end: 4Y
    exercise: {every: 3M}

  - id: fixed-tenor           # start a new two-year swap; section 4.3.4 of the callable note report
    type: bermudan_swaption
    side: payer
    notional: 10_000
    strike: 1.5%
    tenor: 2Y
    exercise: {dates: [1Y, 2Y]}
