"""The scoring protocols, for a flow that is known: unit speed along the first axis."""

from functools import partial

import numpy as np
import pytest
import torch
from handmade import flow_of

import ctotflow as ct
from ctotflow.evaluation import protocols, step_one
from ctotflow.model.fields import Field
from ctotflow.transport import NetworkSimplex, Sinkhorn


class UnitSpeed(Field):
    def __init__(self):
        super().__init__(dimension=1)
        self.register_buffer("speed", torch.ones(1))

    def drift(self, t, x, direction):
        return self.speed.expand_as(x)


def perfect(case, infers_times=True):
    return flow_of(UnitSpeed(), case.truth.times, (0, 2), infers_times=infers_times)


@pytest.fixture(scope="module")
def line(benchmark):
    case = benchmark("line", slope=0, size=300)
    return type(case)(case.snapshots, case.truth.capped(50))


def test_each_start_protocol_has_an_error_equal_to_its_mean_offset(line):
    flow, points = perfect(line), line.snapshots.pooled
    starts = {
        "true_start": 0,
        "first_snapshot": points[:50],
        "estimated_start": np.sort(points, 0)[:60],
    }
    for name, start in starts.items():
        error = protocols.PROTOCOLS[name](flow, line, 0)["wasserstein"]
        assert error == pytest.approx(np.mean(start), abs=1e-5)


@pytest.mark.parametrize("shift", [0, -0.5])
@pytest.mark.real_data
def test_a_forecast_starts_where_the_model_places_its_snapshot(benchmark, monkeypatch, shift):
    case = benchmark("lotka_volterra")
    data = case.snapshots
    placed = data.intervals.mean(axis=1)[data.membership] + shift
    flow = flow_of(UnitSpeed(), placed, data.span, infers_times=False)
    spans = []

    def simulate(self, x, times, seed):
        spans.append(tuple(times))
        return x[:, None]

    monkeypatch.setattr(ct.Flow, "simulate", simulate)
    protocols.forecast(flow, case, 0)
    assert (9 + shift, 10 + shift) in spans


def test_a_model_without_labels_gets_them_from_its_paths(line):
    assert protocols.label_accuracy(perfect(line, infers_times=False), line, 0)["pearson"] > 0.999


def test_held_out_compares_only_inside_the_gaps(benchmark, line):
    case = benchmark("line", intervals="[[0,0.7],[1.3,2]]")
    marginals = [
        x[:20] + (0.25 if 0.7 < x[0, 0] < 1.3 else 9 * x[0, 0]) for x in case.truth.marginals
    ]
    shifted = type(case)(case.snapshots, type(case.truth)(marginals, case.truth.times))
    assert protocols.held_out(perfect(case), shifted, 0)["wasserstein"] == pytest.approx(0.25, 1e-4)
    with pytest.raises(ct.InputError, match="gaps"):
        protocols.held_out(perfect(line), line, 0)


def test_the_milp_distinguishes_an_exact_boundary_from_an_entropic_one(benchmark):
    case = benchmark("spiral", size=30)
    exact, blurred = (
        step_one.against_milp(partial(ct.infer_times, k=5, solver=solver), case)
        for solver in (NetworkSimplex(), Sinkhorn(epsilon=10, accelerator="cpu"))
    )
    assert exact == {"same": 1, "excess": 0}
    assert blurred["same"] == 0
    assert blurred["excess"] > 0
