title: Error against γ
order: 220
paper: Figure 8
about: |
  γ sets the width of the smoothing kernel of Step 2. The other settings are as in the table
  `synthetic`.
views: [curves]
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  ctot_ode: {}
  ctot_sde: {}
x: {key: model.gamma, label: γ, values: [5.0e-5, 5.0e-4, 0.005, 0.05, 0.5]}
smoke: {x: [0.005, 0.5]}
claims:
  - text: A large γ raises W1 (0.5 against 0.005).
    x: [0.5]
    above: {x: [0.005]}
  - text: On Y-shaped and Arch, a very small γ also raises W1 (0.00005 against 0.005).
    columns: [Y-shaped, Arch]
    x: [5.0e-5]
    above: {x: [0.005]}
