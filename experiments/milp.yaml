title: The MILP against partial transport
order: 150
paper: Appendix
about: |
  Step 1 selects the boundary subsets of two neighbouring snapshots: the points that are closest to
  the other snapshot. The table compares the subsets from POT's partial transport, a relaxation,
  with those from the exact mixed-integer linear program (MILP). It gives the fraction of five data
  seeds for which they are identical. The paper reports that they were identical in every case.
measure: against_milp
metrics: [same]
vary: dataset.seed
columns:
  Spiral: dataset=spiral
  Y-shaped: dataset=y_shaped
  Arch: dataset=arch
rows:
  n50_k5:
    label: N = 50, K = 5
    set: solver=network_simplex dataset.size=50 model.k=5
    published: 1 1 1
  n50_k10:
    label: N = 50, K = 10
    set: solver=network_simplex dataset.size=50 model.k=10
    published: 1 1 1
  n100_k5:
    label: N = 100, K = 5
    set: solver=network_simplex dataset.size=100 model.k=5
    published: 1 1 1
  n100_k10:
    label: N = 100, K = 10
    set: solver=network_simplex dataset.size=100 model.k=10
    published: 1 1 1
  n100_k20:
    label: N = 100, K = 20
    set: solver=network_simplex dataset.size=100 model.k=20
    published: 1 1 1
  n200_k5:
    label: N = 200, K = 5
    set: solver=network_simplex dataset.size=200 model.k=5
    published: 1 1 1
  n200_k10:
    label: N = 200, K = 10
    set: solver=network_simplex dataset.size=200 model.k=10
    published: 1 1 1
  n200_k20:
    label: N = 200, K = 20
    set: solver=network_simplex dataset.size=200 model.k=20
    published: 1 1 1
  n200_k40:
    label: N = 200, K = 40
    set: solver=network_simplex dataset.size=200 model.k=40
    published: 1 1 1
  n500_k5:
    label: N = 500, K = 5
    set: solver=network_simplex dataset.size=500 model.k=5
    published: 1 1 1
  n500_k10:
    label: N = 500, K = 10
    set: solver=network_simplex dataset.size=500 model.k=10
    published: 1 1 1
  n500_k20:
    label: N = 500, K = 20
    set: solver=network_simplex dataset.size=500 model.k=20
    published: 1 1 1
  n500_k40:
    label: N = 500, K = 40
    set: solver=network_simplex dataset.size=500 model.k=40
    published: 1 1 1
  n500_k100:
    label: N = 500, K = 100
    set: solver=network_simplex dataset.size=500 model.k=100
    published: 1 1 1
smoke: {set: dataset.size=20}
claims:
  - text: The relaxation always selects the same points as the MILP.
    above: {value: 0.999}
