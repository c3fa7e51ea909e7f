title: "Ablation of ctot_auto: inferred times"
order: 7
topic: Our model, ctot_auto
about: |
  This table is not in the paper. Each row switches off one component of Step 1, the inference of
  times. The scores are means over the 13 series of the leaderboard's track for times, all of which
  were used in development. The times do not depend on the order of the rows, so each series is
  fitted once. An interval score above 1 is worse than using no model.
measure: label_accuracy
metrics: [within, coverage, interval_score]
digits: 3
seeds: 1
vary: dataset.seed
columns:
  berkeley: dataset=berkeley dataset.test_share=0
  gait: dataset=gait dataset.test_share=0
  digit: dataset=digit dataset.test_share=0
  vowels: dataset=vowels dataset.test_share=0
  erk: dataset=erk dataset.test_share=0
  hayashi: dataset=hayashi dataset.test_share=0
  treutlein: dataset=treutlein dataset.test_share=0
  chu: dataset=chu dataset.test_share=0
  scgem: dataset=scgem dataset.test_share=0
  windram: dataset=windram dataset.test_share=0
  trifurcation: dataset=trifurcation dataset.test_share=0
  hsc: dataset=hsc dataset.test_share=0
  nfkb: dataset=nfkb dataset.test_share=0
averages:
  Mean: [berkeley, gait, digit, vowels, erk, hayashi, treutlein, chu, scgem, windram, trifurcation, hsc, nfkb]
only_averages: true
rows:  # model.steps=1, because the inferred times do not depend on the network
  ctot_auto_ode: {label: ctot_auto, set: model.steps=1, budget: paper}
  change: {method: ctot_auto_ode, label: no weighting of the directions that change, set: "model.steps=1 model.without=[change]", budget: paper}
  adjacency: {method: ctot_auto_ode, label: neighbours from any snapshot, set: "model.steps=1 model.without=[adjacency]", budget: paper}
  diffusion: {method: ctot_auto_ode, label: no diffusion, set: "model.steps=1 model.without=[diffusion]", budget: paper}
  curve: {method: ctot_auto_ode, label: no principal curve, set: "model.steps=1 model.without=[curve]", budget: paper}
  disagreement: {method: ctot_auto_ode, label: time noise from snapshot overlap alone, set: "model.steps=1 model.without=[disagreement]", budget: paper}
  groups: {method: ctot_auto_ode, label: no persistent clusters, set: "model.steps=1 model.without=[groups]", budget: paper}
  instants: {method: ctot_auto_ode, label: every snapshot assumed to fill its interval, set: "model.steps=1 model.without=[instants]", budget: paper}
smoke: {set: dataset.size=15}
