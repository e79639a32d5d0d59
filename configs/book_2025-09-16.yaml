# The book a day later: the European has been exercised, and a hedge is new.
market: ../market_data/days/2025-09-16.yaml
deals:
  - {id: swap, tags: {book: linear}, type: swap, side: payer, notional: 10_000_000, strike: 3.7%, start: 2025-09-10, end: 2030-09-10}
  - id: cap
    tags: {book: options}
    type: cap
    notional: 20_000_000
    strike: 4%
    start: 2026-03-18
    end: 2029-03-18
    premium: {amount: 205_000, date: 2025-09-16}
  - id: bermudan
    tags: {book: options}
    type: bermudan_swaption
    side: receiver
    notional: 15_000_000
    strike: 3.6%
    start: 2026-09-18
    end: 2031-09-18
    exercise: {every: 1Y}
  - id: european
    tags: {book: options}
    type: swaption
    side: payer
    notional: 5_000_000
    strike: 3.25%
    start: 2025-09-18
    end: 2027-09-18
    exercised: 2025-09-18
  - {id: hedge, tags: {book: linear}, type: swap, side: receiver, notional: 5_000_000, strike: 3.72%, start: 2025-09-18, end: 2027-09-18}
