"""A time course of cells whose fates, drivers and lag are known."""

import anndata
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.decomposition import PCA

import ctotflow as ct
from ctotflow.analyses.arms import Arms

DRIVERS = [f"g{i}" for i in range(20)]
RISING = [f"g{i}" for i in range(40, 140)]


def forking(rng, size=1200, genes=2000, lag=0.0, neurons=0.6):
    """Counts. After day 1, 20 genes rise in neurons and 20 in glia. 100 rise faster in all."""
    day = rng.integers(4, size=size)
    age = day + rng.uniform(-0.5, 0.5, size) - lag
    is_neuron, matured = rng.random(size) < neurons, (age - 1).clip(min=0)
    logs = np.tile(np.random.default_rng(0).normal(-1.5, 0.7, genes), (size, 1))
    logs[:, :40] = 0.5
    logs[:, :20] += 0.8 * (matured * is_neuron)[:, None]
    logs[:, 20:40] += 0.8 * (matured * ~is_neuron)[:, None]
    logs[:, 40:140] = 0.9 * age[:, None] - 1.5
    kind = np.select([age < 1.5, is_neuron], ["stem", "neuron"], "glia")
    side = np.where(is_neuron, 1, -1) * matured
    obs = pd.DataFrame({"day": day, "kind": kind, "age": age}).rename(index="cell{}".format)
    var = pd.DataFrame({"symbol": [f"Sym{i}" for i in range(genes)]}).rename(index="g{}".format)
    counts = sparse.csr_matrix(rng.poisson(np.exp(logs)).astype("float32"))
    umap = np.c_[side, -2 * age] + rng.normal(0, 0.1, (size, 2))
    return anndata.AnnData(counts, obs, var, obsm={"X_umap": umap})


def with_pca(cells, count=20):
    """As scanpy leaves it: logarithms in X, and the counts in a layer."""
    cells.layers["counts"] = cells.X
    totals = np.asarray(cells.X.sum(axis=1))
    cells.X = sparse.csr_matrix(cells.X.multiply(np.median(totals) / totals)).log1p()
    pca = PCA(count, svd_solver="arpack", random_state=0)
    cells.obsm["X_pca"], cells.varm["PCs"] = pca.fit_transform(cells.X), pca.components_.T
    return cells


def cloned_fork(seed, clones, keeps_to_one, size=200):
    """Four days, whose cells part into A and B after day 0.8. Clone-mates share an offset.

    ``keeps_to_one`` says of an array of clone numbers whether each keeps to one branch.
    """
    rng, day = np.random.default_rng(seed), np.repeat(range(4), size)
    age, clone = day + rng.uniform(-0.5, 0.5, len(day)), rng.choice(clones, len(day))
    usual = rng.choice([-1, 1], max(clones) + 1)[clone]
    side = np.where(keeps_to_one(clone), usual, rng.choice([-1, 1], len(day)))
    x = rng.normal(0, 0.3, (len(day), 6))
    x[:, :2] += np.c_[2 * age, 1.5 * side * (age - 0.8).clip(min=0)]
    x[:, 2:] += rng.normal(0, 0.6, (max(clones) + 1, 4))[clone]
    branch = np.where(side > 0, "A", "B")
    table = pd.DataFrame(x, columns=[f"PC_{i + 1}" for i in range(6)])
    return table.assign(
        day=day, clone=clone, branch=branch, kind=np.where(age < 1.4, "stem", branch)
    )


def compare_without_fits(cells, reference=None, replicate="line", **start):
    """Compare the arms of `simulate_responses`. Responses, lags and doses need no fitted model."""
    data = ct.read(cells, "hour", features=["marker_*"], replicate=replicate, quiet=True)
    arms = Arms.from_column(data, "arm", reference, **start)
    return ct.Comparison(arms.reference, {}, arms.lags(), None, None, arms=arms)
