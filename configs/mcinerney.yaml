# Example 6.8 of McInerney and Zastawniak, Stochastic Interest Rates, under the book's measure and corrector.
market: ../market_data/mcinerney.yaml
simulation: {measure: terminal, theta: 0.5}
deals:
  - {id: cap, type: cap, notional: 1_000_000, strike: 1.75%, start: 3M, end: 3Y}
