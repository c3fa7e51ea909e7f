# The values that `tune=N` tries for each model. The first trial has the model's own settings, and
# the others are drawn from the grid of these lists. See docs/tuning.md.
ctot_ode: &smoothed
  gamma: [0.005, 0.05, 0.5]
  delta_t: [0.1, 0.3, 1.0]
  sigma: &sigma [0.03, 0.1, 0.3]
  learning_rate: &learning_rate [1.0e-4, 1.0e-3, 3.0e-3]
ctot_sde: *smoothed
slingshot: *smoothed
classifier: *smoothed
ctot_rf:
  gamma: [0.005, 0.05, 0.5]
  delta_t: [0.1, 0.3, 1.0]
  learning_rate: *learning_rate
ctot_ode_no_smoothing: &unsmoothed
  k: [10, 30, 100]
  sigma: *sigma
  learning_rate: *learning_rate
ctot_sde_no_smoothing: *unsmoothed
ctot_auto_ode: &auto
  sigma: [0.02, 0.04, 0.125, 0.3]
  learning_rate: &annealed_rate [1.0e-3, 3.0e-3, 1.0e-2]
  width: &width [32, 64, 128]
ctot_auto_sde: *auto

i_cfm: &flow_matching
  sigma: *sigma
  learning_rate: *learning_rate
  width: *width
ot_cfm: *flow_matching
ot_cfm_midpoint: *flow_matching
sf2m_i: *flow_matching
sf2m_exact: *flow_matching
mfm:
  gamma: [0.06, 0.125, 0.25]
  rho: [0.001, 0.01, 0.2]
  sigma: *sigma
trajectorynet:
  sigma: *sigma
  top_k_weight: [0.0, 0.1, 1.0]
  width: *width
enot:
  epsilon: &epsilon [0.01, 0.03, 0.1, 0.3]
  learning_rate: [1.0e-4, 3.0e-4, 1.0e-3]
  width: [50, 100, 200]
gaussian_ot:
  ridge: [1.0e-6, 1.0e-4, 1.0e-3, 1.0e-2, 0.03, 0.1, 0.3, 1.0]
uot_cfm:
  entropy: [0.003, 0.01, 0.03]
  balance: [0.1, 0.3, 1.0]
  sigma: [0.01, 0.03, 0.1]
mmfm:
  noise_scale: [0.0, 1.0, 4.0, 16.0]
  sigma: [0.01, 0.03, 0.1]
  learning_rate: *annealed_rate
jkonet_star:
  sigma: [0.01, 0.03, 0.1]
  learning_rate: *annealed_rate
  width: *width
light_sb:
  epsilon: *epsilon
  components: [10, 30, 100]
  learning_rate: *annealed_rate
wfr_fm:
  delta: [null, 1.0, 3.0, 10.0]
  sigma: [0.0, 0.03, 0.1]
  learning_rate: *annealed_rate
