title: The parts of ctot_auto's times
order: 7
about: |
  This table is ours. Each row switches off one part of Step 1, over three orders of the rows. Above 1,
  an interval score is worse than no model. All of these series were used in development.
measure: label_accuracy
metrics: [within, interval_score]
seeds: 3
vary: dataset.seed
columns:
  gait: dataset=gait dataset.test_share=0
  chu: dataset=chu dataset.test_share=0
  guo: dataset=guo dataset.test_share=0
  eb50: dataset=eb50 dataset.test_share=0
rows:  # times need no training
  ctot_auto_ode: {label: ctot_auto, set: model.steps=1, budget: paper}
  change: {method: ctot_auto_ode, label: all directions alike, set: "model.steps=1 model.without=[change]", budget: paper}
  adjacency: {method: ctot_auto_ode, label: links between any snapshots, set: "model.steps=1 model.without=[adjacency]", budget: paper}
  diffusion: {method: ctot_auto_ode, label: no diffusion, set: "model.steps=1 model.without=[diffusion]", budget: paper}
  curve: {method: ctot_auto_ode, label: no principal curve, set: "model.steps=1 model.without=[curve]", budget: paper}
  disagreement: {method: ctot_auto_ode, label: noise from overlap alone, set: "model.steps=1 model.without=[disagreement]", budget: paper}
  instants: {method: ctot_auto_ode, label: every interval filled, set: "model.steps=1 model.without=[instants]", budget: paper}
smoke: {set: dataset.size=15}
