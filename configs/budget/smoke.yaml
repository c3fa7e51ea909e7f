# Seconds, for tests. Its scores mean nothing.
name: smoke
steps: 20
test_points: 40
mfm_epochs: 1
enot: {steps: 2, sde_steps: 3, batch_size: 16, learning_rate: 1.0e-4}
trajectorynet: {steps: 2, ode_steps: 1, batch_size: 16, learning_rate: 1.0e-3}
