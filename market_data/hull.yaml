# J. C. Hull, Options, Futures, and Other Derivatives: the three-factor example of the LIBOR market model section.
grid: {tenor: 1Y, end: 11Y}
curve: {zero_rates: 5%}
model:
  volatility:
    type: loadings
    unit: percent
    by_periods_to_reset:
      - [13.65, 19.28, 16.72, 16.98, 14.85, 13.95, 12.61, 12.90, 11.97, 10.97]
      - [-6.62, -7.02, -4.06, -2.06, 0.00, 1.69, 3.06, 4.70, 5.81, 6.66]
      - [3.19, 2.25, 0.00, -1.98, -3.47, -1.63, 0.00, 1.51, 2.80, 3.84]
