title: Populations that grow
order: 0
topic: Growth
about: |
  All cells of time 0 start with equal weights, and their weights change along their paths. W1
  compares the weighted particles with each later snapshot. The mass error is the relative error of
  their total weight, where a snapshot's true mass is its number of cells. Our total is calibrated
  to those masses, so a low mass error is no advantage over the published methods. Both metrics are
  averaged over the later times and score the training snapshots. Another table scores [a left-out
  snapshot](growth_left_out.md).

  "Rate, Pearson" is the correlation of the inferred growth rate with x₂² / (1 + x₂²). For the last
  metric, we take the fraction of the resting cells, and of the moving cells, whose paths end in
  their own cluster, and show the smaller of the two. Both series were used in development. For
  mouse, the published value is the mean of the values for its two later times.
metrics: [wasserstein, mass_error, rate_pearson, kept]
digits: 3
seeds: 3
vary: dataset.seed
columns:
  gene: dataset=gene
  mouse: dataset=mouse
rows:
  growing_ode: {}
  at_instants:
    method: growing_ode
    label: ctot_auto (ODE) with growth, at instants‖
    set: model.known_times=oracle
    note: ‖ This model is told that each snapshot was taken at its stated time, as `--instants` does.
  ctot_auto_ode: {label: ctot_auto (ODE) without growth}
  uot_cfm: {}
  wfr_fm:
    label: WFR-FM†§
    published: 0.019 0.001 0.991 – – – – –
    note: § Our WFR-FM has networks of 3 × 64 units, and its authors' have 5 × 256.
  growing_sde: {}
  tigon:
    label: TIGON†
    measure: nothing
    published: 0.045 0.014 0.971 – – – – –
    note: † These published values come from other authors' summaries. We have not checked them in the original papers.
  vgfm: {label: VGFM†, measure: nothing, published: 0.046 0.006 – – – – – –}
  var_ruot: {label: Var-RUOT, measure: nothing, published: 0.046 – – – 0.132 – – –}
claims:
  - {text: "On gene, W1 with growth is under 0.04.", metric: wasserstein, rows: [growing_ode], columns: [gene], below: {value: 0.04}}
  - {text: Modelling growth lowers W1., metric: wasserstein, rows: [growing_ode], below: {rows: [ctot_auto_ode]}}
  - {text: "After calibration, the mass error is under 0.02.", metric: mass_error, rows: [growing_ode], below: {value: 0.02}}
  - {text: "On gene, the correlation between the inferred and true growth rates is over 0.95.", metric: rate_pearson, rows: [growing_ode], columns: [gene], above: {value: 0.95}}
  - {text: "On gene, over 99% of both the resting and the moving cells end in their own cluster.", metric: kept, rows: [growing_ode], columns: [gene], above: {value: 0.99}}
smoke: {set: dataset.size=100}
