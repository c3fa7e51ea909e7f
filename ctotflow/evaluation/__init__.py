"""Metrics, and the procedures that score a method on a benchmark.

An experiment names a procedure as its ``measure``. The names are listed here so that a table can be
planned without importing torch.
"""

Metrics = dict[str, float]

# The metrics that are defined in `distances`.
FURTHER_METRIC_NAMES = ("wasserstein_paper", "w2", "mmd", "sliced_wasserstein")
# Measures of a trained model, defined in `protocols`.
PROTOCOL_NAMES = (
    "true_start",
    "first_snapshot",
    "estimated_start",
    "held_out",
    "label_accuracy",
    "carried_spread",
    "rollouts",
    "individual_paths",
    "individual_predictions",
    "lineage",
    "forecast",
    "terminal_states",
    "ignoring_dose",
)
# Measures of time inference (Step 1) alone, defined in `step_one`.
STEP_ONE_NAMES = ("labels", "cost", "against_milp")
# Baselines that are scored without training a flow, defined in `references`.
REFERENCE_NAMES = (
    "midpoints",
    "ridge",
    "sceptic",
    "ceiling",
    "trees_on_known",
    "unmoved",
    "straight_lines",
    "standing_still",
    "lines_onward",
    "trees_on_tracks",
    "chained_transport",
    "walk_to_ends",
    "moscot",
    "cellrank",
    "cellrank_states",
    "k_means_states",
    "mixture_states",
    "dose_model",
    "dose_transport",
    "nearest_dose",
    "no_change",
    "second_sample",
)
