# @package model
# Step 2: smooth the time labels.
time_unit: null  # the unit of gamma, delta_t and sigma, in the data's time; null is the median interval
gamma: 0.005  # the kernel is exp(-Δt² / gamma)
delta_t: 0.1  # time lag between the two marginals that a batch pairs
method:
  pairs:
    _target_: ctotflow.step2_population.pairs.SmoothedPairs
    _partial_: true
    # These arguments are also passed to any pair source that replaces this one.
    gamma: ${model.gamma}
    delta_t: ${model.delta_t}
