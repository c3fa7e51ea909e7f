# The paper's parameter table.
name: paper
steps: 5000  # of flow matching
test_points: null  # a cap on the test points scored at each time
mfm_epochs: 1000
enot:
  steps: 1000
  sde_steps: 100
  batch_size: 512  # not in the paper; that of ENOT's own experiment on Gaussians
  learning_rate: 1.0e-4
trajectorynet:
  steps: 10000
  tolerance: 1.0e-5
  adjoint: true
  batch_size: 1000
  learning_rate: 1.0e-3
  anneal: false
  gradient_clip: null
