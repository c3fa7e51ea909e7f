# @package model
# Step 2. Both settings are on the clock where the median interval lasts 1.
gamma: 0.005  # the kernel is exp(-Δt² / gamma)
delta_t: 0.1  # the time between the two sides of a batch
method:
  pairs:
    _target_: ctotflow.step2_population.pairs.SmoothedPairs
    _partial_: true
    # What any source of pairs that is put here gets.
    gamma: ${model.gamma}
    delta_t: ${model.delta_t}
