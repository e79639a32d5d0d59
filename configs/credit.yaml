# Made-up credit and collateral terms for the deals of netting.yaml. docs/exposure.md has every key.
quantile: 95%
own: {recovery: 40%, cds_spreads: 60bp}
counterparties:
  Manufacturer: {recovery: 35%, hazard_rate: 2%}
  Dealer: {recovery: 40%, cds_spreads: {1Y: 30bp, 3Y: 45bp, 5Y: 60bp, 10Y: 80bp}}
  Fund: {recovery: 25%, hazard_rate: {2Y: 1.5%, 10Y: 2.5%}}
netting_sets:
  corporate: {counterparty: Manufacturer}
  dealer:
    counterparty: Dealer
    collateral: {threshold: 0, minimum_transfer: 50_000, margin_period: 10D}
  fund: {counterparty: Fund}
