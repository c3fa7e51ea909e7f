"""`ctotflow.fit`, which fits a model that is chosen by the name of its Hydra config.

`fit` turns keyword arguments into a config. `fit_seeds` trains from a config, and also serves
``ctotflow run`` and ``ctotflow table``.
"""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from omegaconf import DictConfig

import ctotflow
from ctotflow.baselines.own import UserDynamics, fit_user_method, needs_adapter
from ctotflow.clouds.scaling import scale_to_unit_size
from ctotflow.compat.training import iterate_with_implicit
from ctotflow.errors import SEED_FAILURES, InputError, NumericalError, OwnCodeError, warn_of
from ctotflow.flow import Flow, assemble
from ctotflow.model.parts import Model
from ctotflow.runner.config import as_dict, build, compose, options
from ctotflow.runner.wiring import NOT_SETTINGS, wired_copy
from ctotflow.snapshots import Snapshots, as_intervals, check_snapshots, per_point_arguments
from ctotflow.step3_field.custom_loss import name_of
from ctotflow.step3_field.method import UsesTrainer
from ctotflow.step3_field.setup import Setup
from ctotflow.transforms.units import Frame
from ctotflow.utils.checks import check_choice, check_whole
from ctotflow.utils.interrupts import interruptible

# The model that is fitted if none is named.
DEFAULT_MODEL = "ctot_auto_ode"
# The baselines that always model growth, and so have no such setting.
GROWING_BASELINES = ("uot_cfm", "wfr_fm")
# Settings of the paper's method that the default model lacks. Giving one selects ctot_ode.
PUBLISHED_SETTING = re.compile(r"k|gamma|delta_t|custom_loss|solver\..*")


@interruptible()
def fit(
    data: Snapshots,
    model: Any = None,
    seed: int = 0,
    *,
    solver: str | Mapping[str, Any] | None = None,
    budget: str | None = None,
    accelerator: str | None = None,
    growth: bool | None = None,
    autonomous: bool | None = None,
    **settings: Any,
) -> Flow:
    """Learn continuous-time dynamics from snapshots.

    The default model infers a time for each point, estimates the marginal distribution at each
    time, and fits a vector field to those marginals by flow matching. The arguments have the same
    meaning as on the command line. An argument that is left at None keeps the config's default.

    Args:
        data: The snapshots, as `Snapshots` or as the `Observations` that `read` returns.
        model: The name of a model config, such as ``"ctot_auto_sde"`` or ``"ot_cfm"``. The default
            is ``"ctot_auto_ode"``. That model has no ``solver``, ``k``, ``gamma``, ``delta_t`` or
            ``custom_loss``, so giving one makes the paper's ``"ctot_ode"`` the default instead.
            It may also be an object of your own with ``fit(data, seed)``, which returns something
            with ``simulate(x0, times)``. That model can be simulated and scored, but not saved.
            The object is fitted in place, so its ``fit`` must start afresh each time.
        seed: The random seed of the network's initial weights and of the training batches, a
            non-negative integer.
        solver: The optimal transport solver of the paper's Step 1 (time inference). Give a name, or
            a dictionary with settings, such as ``{"name": "sinkhorn", "epsilon": 1}``.
        budget: The training budget. ``"paper"`` uses the paper's parameters. ``"cpu"`` shortens
            the training of ENOT and TrajectoryNet, which are too slow without a GPU. ``"smoke"``
            trains for seconds, only to test a set-up.
        accelerator: The device to train on: ``"cpu"``, ``"cuda"``, ``"mps"`` or ``"auto"``.
        growth: Whether mass may be created and lost, as when cells divide and die. The
            ``ctot_auto`` models support this.
        autonomous: Whether to fit a time-independent vector field v(x), which forecasts require.
            The ``ctot_auto`` models support this.
        **settings: Keys of the model's config, such as ``k=50``, ``gamma=0.05`` or ``steps=1000``.
            A key that starts with ``solver.``, such as ``solver.epsilon``, is a setting of the
            solver. ``custom_loss`` takes a function or a `FlowModule`, which replaces the loss of
            one of the paper's ODE models.

    Returns:
        The fitted model. Its methods take and return points and times in the units of ``data``.

    Raises:
        InputError: If the data, a name or a value cannot be used. This is raised before training.
        NumericalError: If a transport solver fails or training diverges.

    Warns:
        ReliabilityWarning: If the data make the result unreliable, or hold known times, identities
            or velocities that the model does not use.

    Examples:
        >>> flow = ct.fit(data, seed=0, steps=200)
        >>> flow.times.shape
        (600,)
        >>> flow.simulate(data.points[0][:5], times=[3, 6, 9]).shape
        (5, 3, 2)
    """
    check_snapshots(data)
    if not isinstance(model, str | None):
        named: dict[str, Any] = {"solver": solver, "budget": budget, "accelerator": accelerator}
        named |= {"growth": growth, "autonomous": autonomous, **settings}
        return _fit_object(model, data, seed, [key for key in named if named[key] is not None])

    if isinstance(solver, Mapping):
        settings |= {f"solver.{key}": value for key, value in solver.items() if key != "name"}
        solver = solver.get("name", "")
    if model is None:
        as_published = solver is not None or any(map(PUBLISHED_SETTING.fullmatch, settings))
        model = "ctot_ode" if as_published else DEFAULT_MODEL

    groups = {"model": model, "solver": solver, "budget": budget}
    chosen = {group: name for group, name in groups.items() if name is not None}
    for group, name in chosen.items():
        check_choice(group, name, options(group))
    config = compose([f"{group}={name}" for group, name in chosen.items()])

    if accelerator is not None:
        config.accelerator = accelerator
    if growth is not None and "growth" in config.model:
        settings["growth"] = growth
    elif growth and model not in GROWING_BASELINES:
        raise InputError(f"{model} conserves mass. For growth, use ctot_auto_ode or ctot_auto_sde.")
    if autonomous is not None and "autonomous" in config.model:
        settings["autonomous"] = autonomous
    elif autonomous:
        raise InputError(
            f"{model} cannot fit a time-independent field. Use ctot_auto_ode or ctot_auto_sde."
        )
    # A config cannot hold code, so the loss goes to the method directly.
    objects = {}
    if callable(settings.get("custom_loss")) and "custom_loss" in config.model:
        objects["custom_loss"] = settings.pop("custom_loss")
    for key, value in settings.items():
        _apply_setting(config, model, key, value)
    return only_flow(fit_seeds(config, data, [seed], objects=objects))


def _fit_object(method: Any, data: Snapshots, seed: int, given_settings: Sequence[str]) -> Flow:
    """Fit a user's own object in place of a configured model."""
    if inspect.isclass(method):
        raise InputError(f"model must be an instance. Pass {method.__name__}().")
    if not callable(getattr(method, "fit", None)):
        raise InputError(
            f"model must be a model's name or an object with fit(data, seed), not {method!r}."
        )
    name = name_of(method)
    if given_settings:
        raise InputError(f"{given_settings[0]} cannot be passed to {name}. Set it on that object.")

    settings = {"name": type(method).__name__, "method": {"_target_": name}}
    flow = only_flow(_fit_method(lambda: method, settings, data, [seed], Setup()))
    if isinstance(flow.dynamics, UserDynamics):
        # Keep a copy, so that fitting the same object again does not change this flow.
        try:
            fitted = deepcopy(flow.dynamics.fitted)
        except (TypeError, RuntimeError):  # For example, it holds a tensor of a training graph.
            fitted = copy(flow.dynamics.fitted)
        flow = replace(flow, dynamics=replace(flow.dynamics, fitted=fitted))
    return flow


def only_flow(outcomes: Iterator[Flow | NumericalError | OwnCodeError]) -> Flow:
    """Return the flow of a single seed, or raise its error."""
    (outcome,) = outcomes
    if isinstance(outcome, SEED_FAILURES):
        raise outcome
    return outcome


def _apply_setting(config: DictConfig, model: str, key: str, value: Any) -> None:
    """Check a keyword argument of `fit`, and set it in the config of the model or the solver."""
    group = "solver" if key.startswith("solver.") else "model"
    name = key.removeprefix("solver.")
    known = [str(k) for k in config[group] if k not in NOT_SETTINGS]
    owner = model if group == "model" else group
    check_choice(f"{owner} setting", name, known)

    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    is_plain_value = isinstance(value, int | float | str | list | tuple | None)
    is_component = name in ("network", "optimizer", "custom_loss") and isinstance(value, dict)
    if not (is_plain_value or is_component):
        raise InputError(f"{key} must be a plain number or name, not {type(value).__name__}.")
    config[group][name] = value


def fit_seeds(
    config: DictConfig,
    data: Snapshots,
    seeds: Sequence[int],
    setup: Setup | None = None,
    *,
    objects: Mapping[str, Any] | None = None,
) -> Iterator[Flow | NumericalError | OwnCodeError]:
    """Fit the configured model once for each seed.

    Args:
        config: A composed config. It is not modified.
        data: The training snapshots.
        seeds: The random seeds.
        setup: Trainer arguments, validation, checkpoints and logging hooks, if any.
        objects: Settings of the method that are Python objects, which a config cannot hold.

    Yields:
        For each seed in order, the fitted flow with its settings recorded, or the error that ended
            that seed. An error is yielded and not raised, so that the other seeds can finish.
    """
    config = wired_copy(config)
    settings = as_dict(config.model) | {
        key: name_of(value) for key, value in (objects or {}).items()
    }

    def new_method() -> Any:
        method = build(config.model.method)
        return replace(method, **objects) if objects else method

    yield from _fit_method(new_method, settings, data, seeds, setup or Setup())


def _fit_method(
    new_method: Callable[[], Any],
    settings: dict[str, Any],
    data: Snapshots,
    seeds: Sequence[int],
    setup: Setup,
) -> Iterator[Flow | NumericalError | OwnCodeError]:
    """Do the work of `fit_seeds`, given a factory of the method and the settings to record."""
    for seed in seeds:
        check_whole("seed", seed, minimum=0)

    name = settings["name"]
    settings = settings | {"ctotflow": ctotflow.__version__}
    method = new_method()
    scaled, scaling = (
        (data, Frame.identity()) if needs_adapter(method) else scale_to_unit_size(data)
    )

    is_ctot_auto = not needs_adapter(method) and "autonomous" in settings  # Only it has this key.
    if not is_ctot_auto:
        scaled = as_intervals(scaled)

    def as_flow(model: Model, seed: int) -> Flow:
        return assemble(model, data, scaling, {**settings, "seed": int(seed)})

    trainers_started: list[bool] = []
    setup = replace(setup, on_training=lambda: trainers_started.append(True))
    if validate := setup.validate:
        setup = replace(
            setup,
            validate=lambda model, seed: _try_validation(validate, as_flow(model, seed), seed),
        )

    outcomes: Iterator[Model | NumericalError | OwnCodeError]
    if needs_adapter(method):
        _refuse_trainer(setup, name)
        outcomes = fit_user_method(new_method, settings["method"]["_target_"], data, seeds)
    else:
        if not is_ctot_auto:
            warn_of(_unused_data_warnings(data, name))
        if isinstance(method, UsesTrainer):
            method = method.with_setup(setup)
        outcomes = iterate_with_implicit(setup, lambda: method.fit(scaled, seeds))

    for seed, outcome in zip(seeds, outcomes, strict=True):
        if not trainers_started:
            _refuse_trainer(setup, name)
        yield outcome if isinstance(outcome, SEED_FAILURES) else as_flow(outcome, seed)


def _unused_data_warnings(data: Snapshots, model: str) -> Iterator[str]:
    """Yield a warning if the data hold known times, identities or velocities."""
    names = [name for name in per_point_arguments(data) if name != "growth_prior"]
    if data.instants:
        names[names.index("known_times")] = "instants"
    if names:
        yield f"{model} does not use the data's {' and '.join(names)}. The ctot_auto models do."


def _refuse_trainer(setup: Setup, name: str) -> None:
    """Raise `InputError` if trainer arguments were given to a method that does not read them."""
    if setup.arguments:
        raise InputError(
            f"{name} does not train with our Lightning trainer, so nothing reads "
            "trainer and callbacks. Leave them out."
        )


def _try_validation(
    validate: Callable[[Flow, int], Mapping[str, float]], flow: Flow, seed: int
) -> Mapping[str, float]:
    """Return the validation scores of ``flow``, or an infinite distance if it diverges.

    Divergence must not stop training. A partly trained field may still recover, and other seeds may
    be training in the same stack of networks.
    """
    try:
        return validate(flow, seed)
    except NumericalError:
        return {"val_wasserstein": math.inf}
