"""The parts of flow matching, against torchcfm, closed forms and an ordinary training loop."""

import numpy as np
import pytest
import torch
import torchcfm
from numpy.testing import assert_allclose, assert_array_equal
from torchcfm.models import MLP

import ctotflow as ct
from ctotflow.model.networks import Mlp
from ctotflow.runner.config import compose
from ctotflow.runner.fit import fit_seeds
from ctotflow.step1_times.labels import TimeLabels
from ctotflow.step2_population.pairs import LabelPairs, Pairs, SmoothedPairs, SnapshotPairs
from ctotflow.step3_field import couplings
from ctotflow.step3_field.method import divergence
from ctotflow.step3_field.paths import BrownianBridge, LinearPath, Regression
from ctotflow.step3_field.stack import SeedStack
from ctotflow.step3_field.trainer import train

CPU = torch.device("cpu")


def test_optimal_pairs_lie_on_torchcfms_plan(rng):
    x, y = rng.normal(size=(2, 3, 64, 2))
    pairs = couplings.optimal(Pairs(x, y, np.zeros(3), np.ones(3)), rng)
    for i in range(3):
        plan = torchcfm.OTPlanSampler("exact").get_map(torch.tensor(x[i]), torch.tensor(y[i]))
        partner = {tuple(x[i, row]): tuple(y[i, plan[row].argmax()]) for row in range(64)}
        assert [partner[tuple(p)] for p in pairs.before[i]] == list(map(tuple, pairs.after[i]))


def fixed_pairs(duration):
    ends = np.ones((1, 50_000, 1))
    return Pairs(2 * ends, 5 * ends, np.array([1.0]), np.array([duration]))


def test_the_linear_path_moves_at_displacement_over_duration(rng):
    inputs, targets, _ = LinearPath(0.1).sample(fixed_pairs(0.25), rng)
    x, t = inputs.numpy().T
    assert_allclose(targets, 12)
    assert_allclose([t.min(), t.max()], [1, 1.25], atol=1e-3)
    assert_allclose((x - 2 - 12 * (t - 1)).std(), 0.1, rtol=0.02)


@pytest.mark.parametrize("h", [0.1, 1, 2])
def test_the_bridges_noise_velocity_and_score_use_the_same_time_scale(rng, h):
    sigma = 0.5
    inputs, targets, weights = BrownianBridge(sigma).sample(fixed_pairs(h), rng)
    x, t = (inputs.double().numpy() - [0, 1]).T
    inside = (t > 0.01 * h) & (t < 0.99 * h)
    x, t = x[inside], t[inside]
    velocity, score = (targets / weights).numpy()[:, inside, 0]
    deviation, variance = x - 2 - 3 * t / h, sigma**2 * t * (h - t) / h
    assert_allclose(np.mean(deviation**2 / variance), 1, rtol=0.02)
    assert_allclose(score, -(sigma**2) / 2 * deviation / variance, atol=0.01)
    # Together they are the drift of a Brownian motion pinned to its end point.
    assert_allclose(velocity + score, (5 - x) / (h - t), atol=0.02)


@pytest.fixture
def uneven():
    """Each point's only coordinate is its time, in the model's time units."""
    intervals = [(100, 110), (110, 120), (140, 150)]
    clouds = [np.linspace(a, b, 200) / 10 - 10 for a, b in intervals]
    data = ct.Snapshots(clouds, intervals)
    return data, lambda data: TimeLabels(data.clock.to_user(data.pooled[:, 0]), 0, "")


def test_smoothed_pairs_cover_the_span_at_the_given_time_lag(uneven, rng):
    pairs = SmoothedPairs(*uneven, gamma=0.005, delta_t=0.2).sample(2_000, 64, rng)
    assert_allclose([pairs.start.min(), pairs.start.max()], [0, 4.8], atol=0.02)
    inside = (pairs.start > 0.2) & (pairs.start < 1.6)
    offsets = [side[inside, :, 0] - pairs.start[inside, None] for side in pairs[:2]]
    assert_allclose([offset.mean() for offset in offsets], [0, 0.2], atol=0.002)
    assert_allclose(offsets[0].std(), np.sqrt(0.005 / 2), rtol=0.02)


def test_without_smoothing_a_label_is_paired_with_the_next(uneven, rng):
    pairs = LabelPairs(*uneven).sample(5_000, 2, rng)
    assert_allclose(pairs.before[:, 0, 0], pairs.start, atol=1e-9)
    assert_allclose(pairs.after[:, 0, 0], pairs.start + pairs.duration, atol=1e-9)
    assert_allclose(np.unique(pairs.duration.round(6)), [1 / 199, 2], rtol=1e-3)


@pytest.mark.parametrize(
    ("anchor", "first", "span"), [("start", 0, (100, 140)), ("midpoint", 0.5, (100, 150))]
)
def test_a_baseline_joins_every_snapshot_to_the_next_in_each_step(uneven, rng, anchor, first, span):
    source = SnapshotPairs(uneven[0], anchor)
    pairs = source.sample(2, 8, rng)
    assert source.span == span
    assert_allclose(pairs.start, first + np.array([0, 1, 0, 1]))
    assert_allclose(pairs.duration, [1, 3, 1, 3])
    assert (pairs.after[1::2] >= 4).all()


def random_block(seeds, fields, steps=30):
    generator = torch.Generator().manual_seed(0)
    shape = (steps, seeds, fields, 16)
    return Regression(*(torch.randn(*shape, d, generator=generator) for d in (3, 2, 1)))


@pytest.mark.parametrize("clip", [0.1, None])
def test_a_stack_trains_each_seed_as_an_ordinary_loop_would(rng, clip):
    mlp, block = Mlp(3, 2, 64, 3), random_block(seeds=3, fields=2)
    # A clipping norm shared between seeds would let this one's large gradients slow the others.
    block.targets[::2, 0] *= 100
    initial = torch.stack([mlp.initial_weights(2, rng) for _ in range(3)])
    stack = SeedStack(mlp, initial, learning_rate=1e-3, weight_decay=0.5, gradient_clip=clip)
    train(stack, [block], CPU)
    for seed in range(3):
        nets = torch.nn.ModuleList(MLP(2, w=64, time_varying=True) for _ in range(2))
        for field, net in enumerate(nets):
            for parameter, part in zip(net.parameters(), mlp.unpack(initial[seed]), strict=True):
                parameter.data = part[field].T.reshape(parameter.shape).clone()
        optimizer, losses = torch.optim.AdamW(nets.parameters(), 1e-3, weight_decay=0.5), []
        for x, target, weight in zip(*(part[:, seed] for part in block), strict=True):
            loss = sum(((weight[i] * nets[i](x[i]) - target[i]) ** 2).mean() for i in range(2))
            optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(nets.parameters(), clip or np.inf)
            optimizer.step()
            losses.append(loss.item())
        assert_allclose(stack.losses[seed], losses, rtol=1e-4)
        learned = mlp.unpack(stack.weights[seed])[2][1].T
        assert_allclose(learned, nets[1].net[2].weight.detach(), atol=1e-4)


def test_a_diverging_seed_leaves_the_others_alone(rng):
    mlp, block = Mlp(3, 2, 8, 2), random_block(seeds=2, fields=1)
    block.targets[4, 0] = torch.nan
    stack = SeedStack(mlp, mlp.initial_weights(2, rng)[:, None], 1e-3, 0, 0.1)
    train(stack, [block], CPU)
    assert "the loss is nan at step 5" in str(divergence(stack.losses[0]))
    assert divergence(stack.losses[1]) is None
    assert stack.weights[1].isfinite().all()


def test_a_training_step_puts_nothing_on_the_cpu(rng):
    mlp = Mlp(3, 2, 8, 2)
    stack = SeedStack(mlp, mlp.initial_weights(2, rng)[None], 1e-3, 0, 0.1).to("meta")
    block = Regression(*(part.to("meta") for part in random_block(seeds=1, fields=2, steps=2)))
    assert stack.descend(block, torch.optim.SGD(stack.parameters())).device.type == "meta"


def test_ctrl_c_during_training_is_a_keyboard_interrupt(rng):
    def batches():
        yield random_block(seeds=1, fields=1)
        raise KeyboardInterrupt

    mlp = Mlp(3, 2, 8, 2)
    with pytest.raises(KeyboardInterrupt):
        train(SeedStack(mlp, mlp.initial_weights(1, rng)[None], 1e-3, 0, 0.1), batches(), CPU)


@pytest.mark.parametrize("model", ["ctot_ode", "ctot_sde"])
def test_a_seed_learns_the_same_alone_as_in_a_stack(spiral, model):
    together = list(fit_seeds(compose([f"model={model}", "model.steps=70"]), spiral, [5, 0, 9]))
    alone = ct.fit(spiral, model, seed=0, steps=70)
    assert_allclose(alone.losses, together[1].losses, rtol=1e-5)
    assert_array_equal(alone.times, together[1].times)
    assert not np.allclose(together[0].losses, together[1].losses, rtol=0.1)


def test_a_time_unit_changes_the_models_clock_and_not_the_users_times(benchmark):
    data = benchmark("spiral_4", size=100).snapshots
    usual = ct.fit(data, "ctot_ode", steps=5)
    assert np.ptp(data.intervals[0]) == 0.5 == usual.dynamics.clock.unit

    same = ct.fit(data, "ctot_ode", steps=5, time_unit=0.5)
    longer = ct.fit(data, "ctot_ode", steps=5, time_unit=1)
    assert np.array_equal(same.losses, usual.losses)
    assert longer.dynamics.clock.unit == 1 and not np.allclose(longer.losses, usual.losses)
    assert np.allclose(longer.times, usual.times) and longer.span == usual.span
