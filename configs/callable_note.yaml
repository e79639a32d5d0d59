# The UBS callable step-up note of the project report (October 2019). Try it with --bounds, --bdt and --detail.
# It warns of `uneven-scales`: the report's vol shape is far below the first caplet's quote.
market: ../market_data/market.yaml
deals:
  - id: step-up
    type: callable_note
    notional: 1000
    start: 2019-10-29
    end: 2023-04-29
    frequency: 6M
    day_count: 30/360
    coupon:
      type: fixed
      rate:
        2019-10-29: 2.2%
        2022-04-29: 2.5%
    call: {every: 3M}         # at par plus accrued interest, so also between coupons
