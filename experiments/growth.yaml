title: Populations that grow
order: 0
about: |
  All the cells of time 0 start with equal weights. W1 is between the weighted paths and each later snapshot,
  and the mass error is that of their total, with the numbers of rows as masses. Our total is calibrated to
  those masses, so its error is no win over the published ones. Both are means over the later times, and
  score the training snapshots: see also [a left-out one](growth_left_out.md). Pearson's
  correlation is with x₂² / (1 + x₂²). The last measure is the lesser share of the resting and the moving
  cells that end among their own. Both series were used in development. For mouse, the published value is
  the mean of those for the two times.
metrics: [wasserstein, mass_error, rate_pearson, kept]
digits: 3
seeds: 3
vary: dataset.seed
columns:
  gene: dataset=gene
  mouse: dataset=mouse
rows:
  growing_ode: {}
  ctot_auto_ode: {label: ctot_auto (ODE) without growth}
  uot_cfm: {}
  growing_sde: {}
  tigon:
    label: TIGON†
    measure: nothing
    published: 0.045 0.014 0.971 – – – – –
    note: † We read these published values in others' summaries, and have not checked them in the papers.
  vgfm: {label: VGFM†, measure: nothing, published: 0.046 0.006 – – – – – –}
  var_ruot: {label: Var-RUOT, measure: nothing, published: 0.046 – – – 0.132 – – –}
  wfr_fm: {label: WFR-FM†, measure: nothing, published: 0.019 0.001 0.991 – – – – –}
claims:
  - {text: "On gene, W1 is under 0.04.", metric: wasserstein, rows: [growing_ode], columns: [gene], below: {value: 0.04}}
  - {text: Growth lowers W1., metric: wasserstein, rows: [growing_ode], below: {rows: [ctot_auto_ode]}}
  - {text: The calibration leaves a mass error under 0.02., metric: mass_error, rows: [growing_ode], below: {value: 0.02}}
  - {text: The rate correlates over 0.95., metric: rate_pearson, rows: [growing_ode], columns: [gene], above: {value: 0.95}}
  - {text: Over 99% of the resting cells stay., metric: kept, rows: [growing_ode], columns: [gene], above: {value: 0.99}}
smoke: {set: dataset.size=100}
