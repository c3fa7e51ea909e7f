"""Flows whose field is known, for tests that need no training."""

import numpy as np

import ctotflow as ct
from ctotflow.model.coordinates import Coordinates
from ctotflow.model.dynamics import Dynamics
from ctotflow.snapshots import Clock


def flow_of(field, times, span, clock=None, infers_times=True):
    dynamics, coordinates = Dynamics(field, clock or Clock(0, 1)), Coordinates(field.dimension)
    return ct.Flow(dynamics, coordinates, times, span, np.zeros(1), infers_times)
