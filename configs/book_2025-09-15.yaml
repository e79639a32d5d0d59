# A made-up book on the first of the two days of nightly.sh.
market: ../market_data/days/2025-09-15.yaml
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
