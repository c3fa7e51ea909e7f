"""The arguments of the classes and functions that the shipped model configs name.

`wiring` passes a setting to every component that has an argument of its name. It reads the
arguments of any other component from its signature. These are listed instead, because importing
them loads torch, and planning a table must not wait for that. A test keeps the list up to date.
"""

# The arguments of the methods that train by flow matching.
_TRAINING = (
    "coupling path width depth steps batch_size learning_rate weight_decay gradient_clip "
    "accelerator anneal mix_times network optimizer"
)
# The arguments that the other neural baselines share.
_BASELINE = "width depth batch_size learning_rate accelerator"

# For each ``_target_``, the names of its arguments, separated by spaces.
ARGUMENTS = {
    "ctotflow.auto.method.AutoFlow": (
        f"{_TRAINING} timing tether known_times tracking growth growth_reach without autonomous "
        "refits"
    ),
    "ctotflow.baselines.Enot": f"{_BASELINE} epsilon steps drift_updates sde_steps",
    "ctotflow.baselines.FisherRaoFlow": f"{_TRAINING} delta transport_iterations",
    "ctotflow.baselines.GaussianTransport": "ridge accelerator",
    "ctotflow.baselines.JkoFlow": f"{_TRAINING} potential_steps",
    "ctotflow.baselines.LightBridge": (
        "epsilon components steps batch_size learning_rate accelerator"
    ),
    "ctotflow.baselines.MetricFlowMatching": (
        f"{_BASELINE} metric geometries coupling sigma epochs patience geopath_learning_rate "
        "weight_decay"
    ),
    "ctotflow.baselines.MultiMarginalFlow": f"{_TRAINING} noise_scale",
    "ctotflow.baselines.TrajectoryNet": (
        f"{_BASELINE} steps weight_decay sigma top_k_weight adjoint tolerance gradient_clip anneal"
    ),
    "ctotflow.baselines.UnbalancedFlow": f"{_TRAINING} entropy balance",
    "ctotflow.baselines.classifier_times": "data width epochs",
    "ctotflow.baselines.geometry.Land": "rho alpha gamma",
    "ctotflow.baselines.geometry.Rbf": (
        "rho alpha centres kappa epochs learning_rate batch_size patience"
    ),
    "ctotflow.baselines.slingshot": "data clusters root epochs",
    "ctotflow.step1_times.labels.infer_times": "data k solver",
    "ctotflow.step2_population.pairs.LabelPairs": "data labeller",
    "ctotflow.step2_population.pairs.SmoothedPairs": "data labeller gamma delta_t",
    "ctotflow.step2_population.pairs.SnapshotPairs": "data anchor",
    "ctotflow.step3_field.flow_matching.FlowMatching": f"{_TRAINING} pairs custom_loss time_unit",
    "ctotflow.step3_field.paths.BrownianBridge": "sigma",
    "ctotflow.step3_field.paths.LinearPath": "sigma",
}
