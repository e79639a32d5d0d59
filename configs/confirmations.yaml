# Made-up trades, as their confirmations would write them. Price with --detail to see each period's dates and rate.
market: ../market_data/basis.yaml
deals:
  - id: stubs                   # at both ends, with an agreed rate for the first
    type: swap
    side: payer
    notional: {2025-04-14: 30_000_000, 2027-06-30: 15_000_000}
    strike: 2.2%
    start: 2025-04-14
    first_regular: 2025-06-30
    last_regular: 2029-06-30
    end: 2029-08-15
    roll: end_of_month
    payment_calendar: EUTA+GBLO
    fixed_leg: {day_count: ACT/ACT-ICMA, accrual_dates: unadjusted}
    floating_leg: {fixings: {2025-04-10: 2.27%}}

  - id: imm
    type: swap
    side: receiver
    notional: 50_000_000
    strike: 2.1%
    start: 2025-03-19
    tenor: 2Y
    roll: imm
    index: EURIBOR-3M

  - id: basis
    type: swap
    notional: 100_000_000
    start: 3M
    tenor: 3Y
    frequency: 6M
    legs:
      - {side: pay, coupon: {type: floating, index: EURIBOR-3M, compounding: flat, spread: 9bp}}
      - {side: receive, coupon: {type: floating}}

  - id: cms
    type: cancellable_swap
    notional: 20_000_000
    start: 3M
    tenor: 5Y
    legs:
      - {side: receive, frequency: 1Y, coupon: {type: cms, swap_tenor: 5Y}}
      - side: pay
        frequency: 6M
        payment_lag: 0
        coupon: {type: floating, index: ESTR, lookback: 5, observation_shift: true, spread: 65bp}
    exercise: {notice: 10D}

  - {id: quoted, type: swaption, side: payer, notional: 25_000_000, strike: atm, expiry: 2Y, tenor: 5Y}
  - {id: straddle, type: swaption, side: straddle, notional: 25_000_000, strike: atm, expiry: 1Y, tenor: 5Y}
  - {id: fra, type: fra, side: payer, notional: 100_000_000, strike: 2%, start: 3M, tenor: 3M, index: EURIBOR-3M}
  - {id: collar, type: collar, notional: 20_000_000, cap: 3%, floor: 1%, start: 6M, end: 5Y}
  - {id: fee, type: payment, amount: -15_000, date: 2025-12-15}

  - id: fixed-to-floating
    type: callable_note
    convention: bond
    notional: 1_000_000
    start: 2025-03-17
    end: 2031-03-17
    frequency: {2025-03-17: 1Y, 2028-03-17: 3M}
    day_count: {2025-03-17: ACT/ACT-ICMA, 2028-03-17: ACT/360}
    coupon:
      2025-03-17: {type: fixed, rate: 3.5%}
      2028-03-17: {type: floating, index: EURIBOR-3M, spread: 120bp}
    call: {first: 2028-03-17, every: 1Y}
    credit_spread: 130bp
