"""Metrics, and the ways of measuring a method.

The names of the measures stand here, so that a table can be planned without loading torch.
"""

Metrics = dict[str, float]

PROTOCOL_NAMES = (
    "true_start",
    "first_snapshot",
    "estimated_start",
    "held_out",
    "label_accuracy",
    "carried_spread",
    "individual_paths",
    "lineage",
    "forecast",
)
STEP_ONE_NAMES = ("labels", "cost", "against_milp")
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
)
