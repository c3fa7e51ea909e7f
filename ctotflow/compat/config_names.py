"""Names of configs whose meaning differs from that in an earlier release."""

# Built-in configs that were added after users could write their own. A user's config of the same
# name worked before, so it takes precedence. List every new built-in model and dataset here.
LATER_NAMES = {
    "dataset": (
        "arch_uniform",
        "cite50",
        "dusp1",
        "dusp1_doses",
        "hsc",
        "nfkb",
        "nfkb_doses",
        "trifurcation",
    ),
    "model": ("jkonet_star", "light_sb", "mmfm", "wfr_fm"),
}
# The name under which earlier releases stored the runs of a dataset, by its name today.
FORMER_DATASET_NAMES = {"arch_uniform": "arch"}
