# Made-up deals on the illustrative two-currency market. Prices are in the domestic currency.
# On other seeds, the note may warn of a path or two on which the exchange rate falls to zero, or a rate explodes.
market: ../market_data/fx.yaml
deals:
  - {id: forward, type: fx_forward, side: buy, notional: 100, strike: 125, expiry: 3Y}
  - {id: call, type: fx_option, option: call, notional: 100, strike: atm, expiry: 5Y}
  - {id: quanto, type: quanto_cap, notional: 10_000, strike: 4%, start: 1Y, end: 5Y}
  - id: swap
    type: cross_currency_swap
    side: payer
    start: 0
    end: 7Y
    domestic_leg: {notional: 14_500, rate: 1%}
    foreign_leg: {notional: 100}
  - id: prdc
    type: callable_note
    notional: 10_000
    start: 0
    end: 10Y
    frequency: 1Y
    coupon: {type: power_reverse_dual, foreign_rate: 12%, domestic_rate: 9%, initial_fx: 145}
    call: {every: 1Y}
