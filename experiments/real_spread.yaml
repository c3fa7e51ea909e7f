title: The spread of a population that is carried to the end
order: 0
about: |
  The first pooled snapshot is carried from its midpoint to the last one's. Its root-mean-square distance
  from its mean is given as a share of the last snapshot's own, so 1 is right.
measure: carried_spread
metrics: [spread]
seeds: 3
vary: dataset.seed
columns:
  worm: dataset=worm dataset.test_share=0
  semrau: dataset=semrau dataset.test_share=0
rows:
  ctot_auto_ode: {}
  ctot_auto_sde: {}
  ot_cfm_midpoint: {}
claims:
  - {text: ctot_auto keeps over 0.85 of the spread., rows: [ctot_auto_ode, ctot_auto_sde], above: {value: 0.85}}
  - {text: It gives under 1.15., rows: [ctot_auto_ode, ctot_auto_sde], below: {value: 1.15}}
smoke: {set: dataset.size=100}
