title: Forecasts of real last harvests
order: -1
about: |
  The last harvest is left out, and the one before is carried to its time. The error is the energy distance,
  as a share of that of standing still. "Warned" is the share of runs in which the law failed its own trial,
  so that the user is told not to rely on its forecasts. Each replicate takes the rows in another order.
  The last three series were not used in developing the law.
measure: forecast
metrics: [warned, energy_share]
vary: dataset.seed
columns:
  eb5: dataset=eb5 dataset.leave_out=4
  emt: dataset=emt dataset.leave_out=3
  semrau: dataset=semrau dataset.leave_out=8
  hayashi: dataset=hayashi dataset.leave_out=4
  chu: dataset=chu dataset.leave_out=5
  scgem: dataset=scgem dataset.leave_out=4
rows:
  law_ode: {}
  lines: {label: The last shift again, group: measured, measure: lines_onward, seeds: 3}
claims:
  - {text: The law is at most 10% worse than standing still., rows: [law_ode], below: {value: 1.1}}
  - {text: Every run warns., metric: warned, rows: [law_ode], every_run: true, above: {value: 0.5}}
smoke: {set: dataset.size=20}
