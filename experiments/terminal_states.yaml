title: Terminal states without labels
order: -5
topic: Real series with known truth
about: |
  Each method must find the terminal states from unlabelled cells. There are 3 in the trifurcation,
  4 in hsc, 5 in the worm and 1 in hayashi, whose stem cells all become primitive endoderm. "Right
  number" is the fraction of the data seeds in which a method finds that many. The adjusted Rand
  index compares the last snapshot's likeliest fates with its true types. On the two simulations,
  the fate error is the total variation between the first snapshot's mean fates and the true
  proportions. Every method here conserves mass, so this error mainly reflects the states.

  Each data seed takes a random 70% of the cells, or up to 600 of each of the worm's time points.
  Our method was developed on all four datasets.
measure: terminal_states
metrics: [right_count, rand_index, fate_error]
vary: dataset.seed
columns:
  trifurcation: dataset=trifurcation
  hsc: dataset=hsc
  worm: dataset=worm_lineage dataset.size=600
  hayashi: dataset=hayashi
rows:
  ctot_auto_ode: {group: measured}
  cellrank_states:
    label: CellRank†
    measure: cellrank_states
    group: measured
    note: † GPCCA on moscot's couplings, with the number of macrostates and the terminal states chosen by its defaults. We solve its chain for the fates ourselves, because its solver fails on the simulations, where some cells reach none of its states.
  k_means_states:
    label: k-means‡
    measure: k_means_states
    group: measured
    note: ‡ The last snapshot is clustered, and exact transport gives the fates. The number of clusters is chosen by the silhouette, which cannot choose 1, or by the mixture's BIC.
  mixture_states: {label: Gaussian mixture‡, measure: mixture_states, group: measured}
claims:
  - {text: The number of terminal states is right in at least four data seeds of five., metric: right_count, rows: [ctot_auto_ode], above: {value: 0.79}}
  - {text: The fate error is under 0.1., metric: fate_error, rows: [ctot_auto_ode], columns: [trifurcation, hsc], below: {value: 0.1}}
smoke: {set: dataset.size=60, skip: [cellrank_states]}
