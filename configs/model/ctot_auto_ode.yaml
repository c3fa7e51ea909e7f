# ctot_auto: infers a distribution over each point's time, and chooses its settings from the data.
# See docs/auto.md.
name: ctot_auto_ode
timing: auto  # or chain, for the paper's Step 1
without: []  # components to switch off in an ablation; docs/auto.md lists them
known_times: null  # a time for each point, in place of inferred ones; oracle gives the true ones
growth: false  # let mass be created and lost; see docs/growth.md
growth_reach: null  # distance, in data radii, beyond which growth replaces transport; null chooses it
autonomous: null  # true fits a time-independent field v(x), which can forecast; see docs/forecasts.md
# The number of refits on random halves of the rows, which give the diagnostic path_doubt. null makes
# six, and 0 skips them. They do not change the model.
refits: ${oc.select:budget.refits,null}
coupling: optimal
mix_times: true  # each batch holds pairs from many times
sigma: 0.04  # path noise beyond what the data set, as a fraction of the population's own spread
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
tether: 0.0  # has no effect; accepted for compatibility
tracking: 0.0  # has no effect; accepted for compatibility

method:
  _target_: ctotflow.auto.method.AutoFlow
  path:
    _target_: ctotflow.step3_field.paths.LinearPath
