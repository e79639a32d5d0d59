# Made-up bonds at made-up market prices, on the illustrative SOFR market. docs/bonds.md explains the figures.
market: ../market_data/sofr.yaml
deals:
  - &bond
    id: bullet
    type: note
    convention: bond          # unadjusted accrual, paid on the following business day
    notional: 5_000_000
    start: 2024-03-15
    end: 2030-03-15
    frequency: 6M
    day_count: 30/360
    coupon: {type: fixed, rate: 5.25%}
    settlement_lag: 1
    market_price: 103.4

  - <<: *bond
    id: callable              # on any day, at a price that steps down to par
    type: callable_note
    call: {style: american, first: 2026-03-15, notice: 30 calendar days, price: {2026-03-15: 101%, 2027-03-15: 100%}}
    market_price: 100.9

  - <<: *bond
    id: inverse
    type: callable_note
    start: 2025-06-17
    end: 2030-06-17
    coupon: {type: inverse_floater, rate: 9%}
    call: {first: 2026-06-17}
    market_price: 98.5

  - id: hedge                 # a Bermudan settled in cash, whose premium is still to be paid
    type: bermudan_swaption
    side: receiver
    notional: 5_000_000
    strike: 3.5%
    start: 2026-03-16
    end: 2030-03-16
    exercise: {every: 6M, into: broken_period}
    settlement: cash
    cash_annuity: day_count
    premium: {amount: 90_000, date: 2025-06-18}
