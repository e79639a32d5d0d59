# Made-up structured notes and swaps on the benchmark's market. Any coupon goes with any of these types.
# The steepener warns of `few-factors`: three factors leave its spread 8% too little vol. Five would do.
market: ../market_data/flat.yaml
deals:
  - &note
    id: fixed
    type: callable_note
    notional: 10_000
    start: 0
    end: 5Y
    coupon: {type: fixed, rate: 4.5%}
    call: {first: 1Y, every: 6M}
  - {<<: *note, id: collared, coupon: {type: floating, gearing: 1.1, spread: 10bp, floor: 2%, cap: 6%}}
  - {<<: *note, id: inverse, coupon: {type: inverse_floater, rate: 8.5%}}
  - {<<: *note, id: cms, coupon: {type: cms, swap_tenor: 5Y, cap: 6%}}
  - {<<: *note, id: steepener, coupon: {type: cms_spread, long_tenor: 5Y, short_tenor: 1Y, gearing: 4, spread: 3.5%}}
  - {<<: *note, id: range, coupon: {type: range_accrual, rate: 5.5%, low: 2%, high: 5.5%, observe_every: 1M}}
  - {<<: *note, id: snowball, coupon: {type: snowball, initial: 5%, spread: 4%}}
  - {<<: *note, id: zero, coupon: {type: zero_coupon, rate: 4.4%}}

  - {id: puttable, type: puttable_note, notional: 10_000, start: 0, end: 5Y,
     coupon: {type: inverse_floater, rate: 7.5%}, put: {every: 1Y}}
  - {id: cancellable, type: cancellable_swap, side: payer, notional: 10_000, start: 0, end: 5Y,
     coupon: {type: snowball, initial: 5%, spread: 4%}, exercise: {first: 1Y, every: 6M}}
  - {id: target, type: target_redemption_note, notional: 10_000, start: 0, end: 5Y,
     coupon: {type: inverse_floater, rate: 12%, gearing: 2}, target: 10%}
