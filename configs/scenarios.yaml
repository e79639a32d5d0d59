# For `lmm price --scenarios`. The model is calibrated again under each.
scenarios:
  - {name: up 25bp, curve: +25bp}
  - {name: down 25bp, curve: -25bp}
  - {name: steeper, curve: {2Y: -10bp, 10Y: +10bp}}
  - {name: vols up 10%, vol_scale: 110%}
