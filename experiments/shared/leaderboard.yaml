# The leaderboard. Each track is an experiment with one metric, whose columns are its tasks.
# See docs/leaderboard.md.
tracks:
  pooled:
    title: Pooled snapshots
    about: |
      The paper's six datasets, each with two pooled snapshots. Paths start from the true initial
      distribution, and the error is their mean W1 to the test samples at the later times. A method
      that places each snapshot at its interval's midpoint must extrapolate at both ends.
    metrics: [wasserstein]
    columns:
      Spiral: dataset=spiral
      Y-shaped: dataset=y_shaped
      Arch: dataset=arch
      Bifurcation: dataset=bifurcation
      EB: dataset=eb
      Typhoon: dataset=typhoon
    rows: &models
      ctot_auto_ode: {}
      ctot_auto_sde: {}
      ctot_ode: {}
      ctot_sde: {}
      i_cfm: {}
      ot_cfm: {}
      ot_cfm_midpoint: {}
      sf2m_i: {}
      sf2m_exact: {}
      mfm: {}
      slingshot: &slingshot {label: Slingshot, set: model.root=null}  # no method sees true times
      mmfm: {}
      jkonet_star: {}
      light_sb: {}
      wfr_fm: {}
      uot_cfm: {}
      gaussian_ot: {}

  left_out:
    title: A left-out time point
    about: |
      A middle time point of each series is left out, and the preceding one is pushed forward to
      it. The error is the energy distance, because W1 favours a prediction that is too narrow.
    metrics: [energy]
    columns:
      eb5: dataset=eb5 dataset.leave_out=2
      emt: dataset=emt dataset.leave_out=1
      semrau: dataset=semrau dataset.leave_out=4
      cite50: dataset=cite50 dataset.leave_out=1
      dusp1: dataset=dusp1 dataset.leave_out=3
    rows:
      <<: *models
      straight_lines: {label: Straight-line OT interpolation, measure: straight_lines}

  individuals:
    title: Individuals' paths
    about: |
      A model sees pooled points without identities. Each held-out individual is simulated from its
      first position, and the error is the mean distance to its true track. An individual has no
      second sample, so the positive control is the true track itself.
    measure: individual_paths
    metrics: [path_error]
    controls: [1, 0]
    columns: &tracked
      berkeley: dataset=berkeley
      gait: dataset=gait
      digit: dataset=digit
      vowels: dataset=vowels
      erk: dataset=erk
      nfkb: dataset=nfkb
    rows: *models

  predictions:
    title: Predictions
    about: |
      The tasks are those of the track for individuals' paths, but each model gives a distribution
      of paths through `Flow.predict`. The error is the energy score, which is proper: it is lowest
      for the true distribution. The controls are the same as in that track.
    measure: individual_predictions
    metrics: [energy_score]
    controls: [1, 0]
    columns: *tracked
    rows: *models

  times:
    title: Inferred times
    about: |
      The score is Spearman's correlation between the inferred and the true times within each pooled
      snapshot. The negative control gives all points of a snapshot one time, and the positive
      control is the true times. The other methods infer no times, and an SDE has the times of its
      ODE.
    measure: label_accuracy
    metrics: [within]
    controls: [0, 1]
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
    rows:
      ctot_auto_ode: {set: model.steps=1}  # times need no trained network
      ctot_ode: {measure: labels}
      slingshot: {<<: *slingshot, measure: labels}
      ridge: {label: Ridge regression, measure: ridge}
      sceptic: {label: Sceptic, measure: sceptic}
    smoke: {skip: [sceptic]}

  growth:
    title: Growth
    about: |
      The first time point is pushed forward, with a mass on each path, and the error is the W1 of
      the weighted sample. In gene and mouse, a middle time point is left out and predicted. The
      simulated colonies are scored on new samples. A model without growth keeps equal masses.
    metrics: [wasserstein]
    columns:
      gene: dataset=gene dataset.leave_out=2
      mouse: dataset=mouse dataset.leave_out=1
      colonies: dataset=colonies
    rows:
      <<: *models
      growing_ode: {}

  forecasts:
    title: Forecasts
    about: |
      The last time point is left out, and the preceding one is pushed forward to it. The error is
      the energy distance. Only the autonomous model is designed for this. The others extrapolate a
      field that depends on time.
    measure: forecast
    metrics: [energy_share]
    columns:
      Lotka–Volterra: dataset=lotka_volterra
      Repressilator: dataset=repressilator
      emt: dataset=emt dataset.leave_out=3
      hayashi: dataset=hayashi dataset.leave_out=4
    rows:
      <<: *models
      law_ode: {}
      lines_onward: {label: "Last shift of the mean, repeated", measure: lines_onward}

  doses:
    title: Doses
    about: |
      One dose of a dose–response course is left out, or a third of its samples are missing, or
      both. The error is the mean W1 of the predicted samples. The negative control is the first
      sample of the lowest dose. A flow is not told the dose, so it predicts the same population for
      every dose.
    measure: ignoring_dose
    metrics: [wasserstein]
    columns:
      nfkb without 0.1: dataset=nfkb_doses dataset.left_out=0.1
      nfkb without 1: dataset=nfkb_doses dataset.left_out=1
      dusp1 without 10: dataset=dusp1_doses dataset.left_out=10
      nfkb with gaps: dataset=nfkb_doses dataset.left_out=null dataset.missing_share=0.333
      dusp1 with gaps: dataset=dusp1_doses dataset.left_out=null dataset.missing_share=0.333
      dusp1 with gaps and without 10: dataset=dusp1_doses dataset.left_out=10 dataset.missing_share=0.333
    rows:
      dose_model: {label: Comparison.population, measure: dose_model}
      dose_transport: {label: Transport between doses, measure: dose_transport}
      nearest_dose: {label: The nearest dose, measure: nearest_dose}
      gaussian_ot: {}

  terminal_states:
    title: Terminal states
    about: |
      The terminal states must be found without labels. The score is the adjusted Rand index between
      the last snapshot's likeliest fates and its true types, which is 0 for chance. In hayashi
      there is one true state, so any split scores 0. A flow gets its states from `labels="auto"`.
    measure: terminal_states
    metrics: [rand_index]
    controls: [0, 1]
    columns:
      trifurcation: dataset=trifurcation
      hsc: dataset=hsc
      worm: dataset=worm_lineage dataset.size=600
      hayashi: dataset=hayashi
    rows:
      ctot_auto_ode: {}
      cellrank_states: {label: CellRank, measure: cellrank_states}
      k_means_states: {label: k-means of the last snapshot, measure: k_means_states}
      mixture_states: {label: Mixture of the last snapshot, measure: mixture_states}
    smoke: {skip: [cellrank_states]}

# The datasets on which we, or the method's authors, chose its design or its settings.
developed_on:
  ctot_auto_ode: &auto [
    spiral, y_shaped, arch, bifurcation, eb, typhoon, eb5, emt, semrau, berkeley, gait, digit,
    vowels, erk, hayashi, treutlein, chu, scgem, windram, gene, mouse, colonies, lotka_volterra,
    repressilator, cite50, dusp1, nfkb, trifurcation, hsc, worm_lineage,
  ]
  dose_model: [nfkb_doses, dusp1_doses]
  ctot_auto_sde: *auto
  growing_ode: *auto
  law_ode: *auto
  ctot_ode: &paper [spiral, y_shaped, arch, bifurcation, eb, typhoon]
  ctot_sde: *paper
  mfm: [arch, eb5]
  light_sb: [cite50]
  wfr_fm: [gene]
  uot_cfm: [gene]
  sceptic: [scgem]
