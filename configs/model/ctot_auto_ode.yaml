# Our model: uncertain times, and settings that follow from the snapshots. See docs/auto.md.
name: ctot_auto_ode
timing: auto  # or chain, for the paper's Step 1
without: []  # parts to switch off, for an ablation; docs/auto.md names them
known_times: null  # a time for each point, in place of inferred ones; oracle gives the true ones
growth: false  # let mass be created and lost; see docs/growth.md
growth_reach: null  # in radii of the data; a longer move becomes growth. By default, it is chosen
autonomous: null  # true fits one law v(x) for all times, which can forecast; see docs/forecasts.md
coupling: optimal
mix_times: true  # each batch holds pairs from many times
sigma: 0.125  # the noise of the path, as a share of the population's own spread
width: 64
depth: 3
steps: ${budget.steps}
batch_size: 128
learning_rate: 3.0e-3
anneal: true  # lower the learning rate steadily to 0
weight_decay: 0.0
gradient_clip: 0.1
network: null
optimizer: null
tether: 0.0  # no effect; earlier releases had it
tracking: 0.0  # likewise

method:
  _target_: ctotflow.auto.method.AutoFlow
  path:
    _target_: ctotflow.step3_field.paths.LinearPath
