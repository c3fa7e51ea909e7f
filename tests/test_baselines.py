"""Each baseline on a problem with a known answer, and its parts against their definitions."""

import numpy as np
import pytest
import torch
from handmade import flow_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ctotflow as ct
from ctotflow.baselines import classifier_times
from ctotflow.baselines.geometry import Land, Rbf
from ctotflow.baselines.mfm import PathBatch
from ctotflow.baselines.trajectorynet import Likelihood, NormalisingField
from ctotflow.model.networks import Mlp, Networks
from ctotflow.runner.config import build, compose
from ctotflow.runner.wiring import wired_copy

CPU = torch.device("cpu")
SMALL_ENOT = {"drift_updates": 5, "width": 32, "depth": 2, "learning_rate": 2e-3}


@pytest.fixture(scope="module")
def advancing():
    """Gaussian samples with means 0.8, 1.6 and 2.4, placed at times 0, 1 and 3."""
    rng = np.random.default_rng(0)
    clouds = [rng.normal(mean, 0.4, (1000, 1)) for mean in (0.8, 1.6, 2.4)]
    return ct.Snapshots(clouds, [(0, 1), (1, 2), (3, 4)])


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        ("mfm", {"epochs": 40, "learning_rate": 3e-3}),
        ("mfm", {"epochs": 40, "learning_rate": 3e-3, "metric": "rbf", "centres": 10}),
        ("enot", {"steps": 200, "sde_steps": 5, **SMALL_ENOT}),
        ("trajectorynet", {"steps": 150, "width": 16, "depth": 2, "learning_rate": 0.04}),
    ],
)
@pytest.mark.slow
def test_three_snapshots_are_joined_forward_and_backward(advancing, model, settings):
    flow = ct.fit(advancing, model, budget="cpu", **settings)
    forward = flow.simulate(advancing.points[0], [0, 1, 3])[..., 0]
    backward = flow.simulate(advancing.points[2], [3, 1, 0])[:, ::-1, 0]
    for paths in (forward, backward):
        assert_allclose(paths.mean(axis=0), [0.8, 1.6, 2.4], atol=0.15)
        assert_allclose(paths.std(axis=0), 0.4, atol=0.13)


@pytest.mark.slow
def test_enot_finds_the_entropic_coupling_of_two_gaussians(rng):
    data = ct.Snapshots([rng.normal(0, 1, 2000), rng.normal(1, 1, 2000)], [(0, 1), (1, 2)])
    flow = ct.fit(data, "enot", budget="cpu", epsilon=1.0, steps=300, sde_steps=8, **SMALL_ENOT)
    ends = flow.simulate(data.points[0], [0, 1])[..., 0]
    # The Schrödinger bridge between unit-variance Gaussians has the covariance (√(4 + ε²) − ε)/2.
    covariance = (5**0.5 - 1) / 2
    assert_allclose(np.cov(ends.T), [[1, covariance], [covariance, 1]], atol=0.12)


@pytest.mark.slow
def test_mfm_bends_along_the_arch(benchmark):
    data = benchmark("arch", size=400).snapshots
    settings = {"epochs": 120, "geopath_learning_rate": 1e-3, "learning_rate": 3e-3}
    bent, straight = (
        flow.simulate(data.points[0], [0, 1])[:, 1]
        for flow in (ct.fit(data, "mfm", **settings), ct.fit(data, "ot_cfm", steps=300))
    )
    assert np.linalg.norm(straight, axis=1).mean() < 0.65
    assert np.linalg.norm(bent, axis=1).mean() > 0.75


def test_mfms_velocity_is_the_derivative_of_its_path(rng):
    geopath = Networks(Mlp(4, 2, 8, 2), 1, rng).double()
    before, after = torch.tensor(rng.normal(size=(2, 1, 5, 2)))
    share, zero, duration = torch.tensor(rng.random((1, 5, 1))), torch.zeros(1), torch.tensor(2.0)
    (early, _), (_, velocity), (late, _) = (
        PathBatch(before, after, share + step, zero, zero, duration).positions_and_velocities(
            geopath
        )
        for step in (-1e-4, 0, 1e-4)
    )
    assert torch.allclose((late - early) / (2e-4 * duration), velocity, atol=1e-6)


def test_the_land_metric_matches_its_formula(rng):
    points, x = 50 + rng.normal(size=(200, 3)), 50 + rng.normal(size=(20, 3))
    squares = (points - x[:, None]) ** 2
    kernel = np.exp(-squares.sum(axis=2, keepdims=True) / (2 * 0.4**2))
    metric = Land(rho=0.01, alpha=2, gamma=0.4).metric(points, rng, CPU)
    expected = (0.01 + (kernel * squares).sum(axis=1)) ** -2
    assert_allclose(metric(torch.tensor(x).float()), expected, rtol=2e-3)


def test_rbf_is_one_on_the_data_and_large_away_from_it(rng):
    points = np.r_[rng.normal(size=(500, 2)), [[9, 9]]]
    rbf = Rbf(
        0.001, 1, centres=30, kappa=1, epochs=50, learning_rate=0.02, batch_size=64, patience=5
    )
    metric = rbf.metric(points, rng, CPU)
    assert metric(torch.tensor(points).float()).median() == pytest.approx(1, abs=0.1)
    assert metric(torch.tensor([[-30.0, 0]])).item() == pytest.approx(1000)


def random_field(dimension, rng):
    field = NormalisingField(dimension, 0.0, [0, 1, 3], width=8, depth=3)
    field.initialise(rng)
    for matrix in field.matrices:
        matrix.data *= 3
    return field


def test_trajectorynets_divergence_is_the_trace_of_autograds_jacobian(rng):
    field, r = random_field(3, rng), torch.tensor(0.3)
    state = torch.tensor(rng.normal(size=(1, 4))).float()
    jacobian = torch.autograd.functional.jacobian(lambda s: field(r, s), state)[0, :3, 0, :3]
    assert field(r, state)[0, 3].item() == pytest.approx(jacobian.trace().item(), abs=1e-5)


@pytest.mark.parametrize("budget", ["paper", "cpu"])
@torch.no_grad()
def test_trajectorynets_densities_match_its_simulated_points(rng, budget):
    settings = build(wired_copy(compose(["model=trajectorynet", f"budget={budget}"])).model.method)
    field, grid = random_field(1, rng), torch.linspace(-8, 8, 801)[:, None]
    densities = Likelihood(field, settings, grid).log_density(grid.expand(3, -1, -1)).exp()
    assert_allclose(torch.trapezoid(densities, dx=0.02), 1, atol=1e-3)
    flow = flow_of(field, np.zeros(1), (0, 3), infers_times=False)
    moved = flow.simulate(grid, [0, 3])[:, 1, 0]
    before, _, after = (densities.cumsum(dim=1) - densities / 2) * 0.02
    assert (before - after).abs().max() > 0.02
    assert_allclose(np.interp(moved, grid[:, 0], after), before, atol=2e-3)


def test_the_top_k_penalty_is_the_distance_beyond_a_free_radius(rng):
    data = torch.tensor([[0.05], [0.3], [-0.6], [1.1], [2.1], [50]])
    penalty = Likelihood(random_field(1, rng), None, data).distance_to_data(torch.zeros(1, 1))
    assert penalty.item() == pytest.approx((0 + 0.2 + 0.5 + 1 + 2) / 5)


def test_trajectorynet_trains_by_the_adjoint_with_its_penalty(spiral):
    plain, held = (
        ct.fit(spiral, "trajectorynet", steps=4, batch_size=32, top_k_weight=weight).losses
        for weight in (0, 10)
    )
    assert plain[-1] < plain[0] < held[0]


@pytest.mark.parametrize(("name", "lineages"), [("y_shaped", 2), ("arch_uniform", 1)])
def test_slingshot_orders_a_fork_and_an_arch(benchmark, name, lineages):
    case = benchmark(name, size=400)
    result = build(wired_copy(compose(["model=slingshot"])).model.method.pairs.labeller)(
        case.snapshots
    )
    assert len(result.lineages) == lineages
    assert stats.pearsonr(result.times, case.truth.times).statistic > 0.98
    assert (result.times.min(), result.times.max()) == case.snapshots.span


def test_slingshot_takes_its_root_from_the_user_or_the_oracle(run, benchmark, tmp_path):
    case = benchmark("arch")
    assert run("dataset=arch", "model=slingshot", "model.root=oracle") == 0
    earliest = case.snapshots.pooled[case.truth.times.argmin()]
    assert_array_equal(ct.load(tmp_path / "model.npz").settings["root"], earliest)
    flow = ct.fit(case.snapshots, "slingshot", steps=1, root=np.array([-0.5, 0.9]))
    assert case.truth.times[flow.times.argmin()] > 0.5


@pytest.mark.parametrize("model", ["mfm", "enot", "trajectorynet", "slingshot"])
def test_a_seed_is_reproducible_on_tiny_snapshots(rng, model):
    data = ct.Snapshots([rng.normal(size=(3, 4)), np.ones((5, 4))], [(0, 1), (1, 2)])
    first, again, other = (
        ct.fit(data, model, seed, budget="smoke").simulate(data.points[0], [0, 1])
        for seed in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("mfm", {"metric": "flat"}, "Unknown metric"),
        ("mfm", {"rho": 0}, "rho must"),
        ("enot", {"epsilon": 0}, "epsilon must"),
        ("trajectorynet", {"top_k_weight": -1}, "top_k_weight must"),
        ("slingshot", {"root": "oracle"}, "Only a benchmark"),
        ("slingshot", {"clusters": 0}, "clusters must"),
    ],
)
def test_a_wrong_setting_is_named(spiral, model, settings, message):
    with pytest.raises(ct.InputError, match=message):
        ct.fit(spiral, model, **settings)


@pytest.mark.parametrize("model", ["mfm", "enot", "trajectorynet"])
def test_divergence_is_an_error(spiral, model):
    longer = {"epochs": 10} if model == "mfm" else {"steps": 10}
    with pytest.raises(ct.NumericalError, match="diverged"):
        ct.fit(spiral, model, budget="smoke", learning_rate=1e12, **longer)


def test_the_classifiers_time_follows_bayes_rule(rng):
    data = ct.Snapshots([rng.normal(mean, 1, 1000) for mean in (-1, 1)], [(0, 2), (2, 4)])
    exact = 1 + 2 / (1 + np.exp(-2 * data.pooled[:, 0]))
    assert np.abs(classifier_times(data, width=16, epochs=50).times - exact).mean() < 0.06
