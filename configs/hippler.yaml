# The three Bermudans of Table 7 in Hippler's thesis. `--exercise-rule cubic` shows what its basis costs.
# It warns of `quotes-missed`: the thesis's one vol for each rate meets the co-terminals, but not the whole matrix.
market: ../market_data/hippler.yaml
deals:
  - &terms {id: "3.5%", type: bermudan_swaption, side: payer, notional: 1000, strike: 3.5%, start: 1Y, end: 11Y, exercise: {every: 1Y}}
  - {<<: *terms, id: "4.5%", strike: 4.5%}
  - {<<: *terms, id: "5.5%", strike: 5.5%}
