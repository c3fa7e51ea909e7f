import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from ctotflow.model.fields import Field, MlpField, PiecewiseField
from ctotflow.model.integrate import integrate


class Growth(Field, kind="test_growth"):
    """dx/dt = x cos t, so that x = x₀ exp(sin t)."""

    def drift(self, t, x, direction):
        return x * np.cos(t)


class Spreading(Field, kind="test_spreading"):
    """The velocity and scaled score of N(0, (1 + t)²)."""

    def drift(self, t, x, direction):
        return x / (1 + t) - direction * self.diffusion**2 / 2 * x / (1 + t) ** 2


@pytest.mark.parametrize("times", [[0, 0.7, 0.7, 2], [2, 0.3, -1]])
def test_an_ode_matches_its_closed_form_in_both_directions(rng, times):
    paths = integrate(Growth(1), torch.ones(1, 1, dtype=torch.float64), times, rng)
    assert_allclose(paths.ravel(), np.exp(np.sin(times) - np.sin(times[0])), rtol=1e-8)


def test_the_ode_error_is_of_fourth_order(rng):
    x = torch.ones(1, 1, dtype=torch.float64)
    ends = [integrate(Growth(1), x, [0, 1], rng, step)[0, 1, 0].item() for step in (0.1, 0.05)]
    coarse, fine = np.array(ends) - np.exp(np.sin(1))
    assert_allclose(coarse / fine, 16, rtol=0.1)


@pytest.mark.parametrize("times", [[0, 1], [1, 0]])
def test_an_sde_keeps_the_marginals_in_both_directions(rng, times):
    x = torch.tensor(rng.normal(0, 1 + times[0], (40_000, 1)))
    start, end = integrate(Spreading(1, diffusion=1.0), x, times, rng)[..., 0].T.numpy()
    assert_allclose(end.std(), 1 + times[1], rtol=0.015)
    # The correlation is exp(−∫ σ²/(2(1 + t)²) dt), where an ODE would give 1.
    assert_allclose(np.corrcoef(start, end)[0, 1], np.exp(-0.25), atol=0.01)


def test_the_score_changes_sign_with_the_direction():
    field = MlpField(1, diffusion=0.1, width=2, depth=1)
    field.weights[:, -1] = torch.tensor([3.0, 1.0])
    assert [field.drift(0, torch.zeros(1, 1), sign).item() for sign in (1, -1)] == [4, 2]


def test_simulation_puts_nothing_on_the_cpu(rng):
    field = MlpField(2, diffusion=0.1, width=4, depth=2).to("meta")
    assert integrate(field, torch.zeros(3, 2, device="meta"), [0, 0.02], rng).device.type == "meta"


class ThereAndBack(PiecewiseField):
    def drift(self, t, x, direction):
        piece, _, duration = self.locate(t)
        return torch.full_like(x, (1, -1)[piece] / duration)


@pytest.mark.parametrize("times", [[0, 1], [1, 0], [0, 0.313, 1], [1, 0.313, 0]])
def test_no_step_crosses_a_jump_in_the_drift(rng, times):
    field, start = ThereAndBack(1, 0.0, knots=[0, 0.313, 1]), torch.zeros(1, 1).double()
    expected = [t == 0.313 for t in times]
    assert integrate(field, start, times, rng).flatten().tolist() == pytest.approx(
        list(map(float, expected)), abs=1e-12
    )
