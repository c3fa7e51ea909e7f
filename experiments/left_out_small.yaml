title: A left-out snapshot, from 100 cells of each other one
order: -1
about: |
  The same test, with few cells to learn from. The left-out snapshot is whole.
metrics: [wasserstein, energy]
digits: 3
seeds: 3
vary: dataset.seed
columns:
  eb5 1: dataset=eb5 dataset.leave_out=1 dataset.size=100
  eb5 2: dataset=eb5 dataset.leave_out=2 dataset.size=100
  eb5 3: dataset=eb5 dataset.leave_out=3 dataset.size=100
  emt 1: dataset=emt dataset.leave_out=1 dataset.size=100
  emt 2: dataset=emt dataset.leave_out=2 dataset.size=100
  semrau 1: dataset=semrau dataset.leave_out=1 dataset.size=100
  semrau 2: dataset=semrau dataset.leave_out=2 dataset.size=100
  semrau 3: dataset=semrau dataset.leave_out=3 dataset.size=100
  semrau 4: dataset=semrau dataset.leave_out=4 dataset.size=100
  semrau 5: dataset=semrau dataset.leave_out=5 dataset.size=100
  semrau 6: dataset=semrau dataset.leave_out=6 dataset.size=100
  semrau 7: dataset=semrau dataset.leave_out=7 dataset.size=100
averages:
  eb5: [eb5 1, eb5 2, eb5 3]
  emt: [emt 1, emt 2]
  semrau: [semrau 1, semrau 2, semrau 3, semrau 4, semrau 5, semrau 6, semrau 7]
only_averages: true
rows:
  ctot_auto_ode: {group: measured}
  straight_lines: {label: Straight lines of transport, group: measured, measure: straight_lines}
  unmoved: {label: The snapshot before, group: measured, measure: unmoved}
claims:
  - text: On each series, its energy distance is at most 5% above that of straight lines.
    rows: [ctot_auto_ode]
    columns: [eb5, emt, semrau]
    below: {rows: [straight_lines], times: 1.05}
  - text: So it is for each harvest.
    rows: [ctot_auto_ode]
    below: {rows: [straight_lines], times: 1.05}
smoke: {set: dataset.size=40}
