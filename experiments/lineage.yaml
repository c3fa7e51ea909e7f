title: Fates against the worm's known lineage
order: -8
about: |
  The worm's lineage is invariant. For three progenitors, a score is the share of the fate of their
  cells, at 300 and 400 minutes, that lies within their own line. The cells form an arch in the first
  two components. Of the paths from the first collection that reach its crown, the last column counts
  those that pass inside nine tenths of the cells there. Each replicate takes the rows in another order.
measure: lineage
metrics: [ADL_parent, Neuroblast_ASG_AWA, ASG_AWA, own_line, inner_side]
vary: dataset.seed
columns:
  worm: dataset=worm_lineage
rows:
  ctot_auto_ode: {group: measured}
  straight: {method: ctot_auto_ode, label: ctot_auto with straight paths, group: measured, set: "model.without=[bend]", seeds: 3}
  chained_transport: {label: Chained exact transport, group: measured, measure: chained_transport, seeds: 3}
  moscot: {label: moscot†, group: measured, measure: moscot, seeds: 3, note: † Its temporal problem at its defaults.}
  cellrank:
    label: CellRank‡
    group: measured
    measure: cellrank
    seeds: 3
    note: ‡ Its kernel of real time on moscot's couplings. Its ends are the 30 most central cells of each type in the last collection.
  neighbours:
    label: A walk over neighbours§
    measure: walk_to_ends
    seeds: 3
    note: § It is told which five types are ends, and its five neighbours were chosen on this very score.
claims:
  - {text: The mean is over 0.85., metric: own_line, rows: [ctot_auto_ode], above: {value: 0.85}}
  - text: It is above that of each rival.
    metric: own_line
    rows: [ctot_auto_ode]
    above: {rows: [chained_transport, moscot, cellrank]}
  - {text: Under a fifth of the paths pass inside., metric: inner_side, rows: [ctot_auto_ode], below: {value: 0.2}}
smoke: {set: dataset.size=150, skip: [moscot, cellrank]}
