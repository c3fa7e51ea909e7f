title: Forecasts of two simulated oscillators
order: -1
about: |
  The protocol of snapMMD. Ten snapshots are fitted. "Forecast" is the W2 to the eleventh, from the tenth,
  and "from the first" carries the first all the way. "Between" is the mean W2 at the nine half times, from
  the snapshot before. In the last column, neighbouring snapshots are pooled into five. Each replicate takes
  the rows in another order. The plain rivals know the true instants. Both series were used in developing the law's terms.
measure: forecast
metrics: [from_first, between, forecast]
digits: 3
vary: dataset.seed
columns:
  Lotka–Volterra: dataset=lotka_volterra
  Repressilator: dataset=repressilator
  Lotka–Volterra, pooled: dataset=lotka_volterra dataset.edges=[-0.5,1.5,3.5,5.5,7.5,9.5]
rows:
  law_ode: {}
  law_sde: {}
  ctot_auto_ode: {group: measured, seeds: 3}
  lines: {label: "Straight lines of transport, then the last shift", group: measured, measure: lines_onward, seeds: 1}
  still: {label: Standing still, group: measured, measure: standing_still, seeds: 1}
  snapmmd:
    label: SnapMMD†
    measure: nothing
    published: 0.220 0.060 – 0.221 0.102 – – – –
    note: † It is given the form of the true equations. Its paths between snapshots start from the first.
  sbirr: {label: SBIRR†, measure: nothing, published: – 0.096 0.424 – 0.168 0.326 – – –}
claims:
  - text: The forecast is under 0.25 on Lotka–Volterra and 0.7 on the repressilator.
    rows: [law_ode, law_sde]
    columns: [Lotka–Volterra, Repressilator]
    below: {values: [0.25, 0.7]}
  - text: Between snapshots, the error is under 0.06 and 0.11.
    metric: between
    rows: [law_ode, law_sde]
    columns: [Lotka–Volterra, Repressilator]
    below: {values: [0.06, 0.11]}
  - text: Every forecast has under half the error of standing still.
    rows: [law_ode, law_sde]
    every_run: true
    below: {rows: [still], times: 0.5}
smoke: {set: dataset.size=20}
