"""Grouping a period's hours for cuts, and drawing the samples of them on which a solve starts.

Neither bears on what is proven: any grouping gives valid cuts, and a sample only suggests a plan.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from pypsa_coopt.solver.decomposition.parametric import NONE, ParametricProgram
from pypsa_coopt.solver.tuning import Tuning

_FEATURES, _MOST_HOURS_FOR_FEATURES = 12, 2000


class Cluster(NamedTuple):
    hours: np.ndarray
    parameters: np.ndarray
    weights: np.ndarray


class Clustering:
    """More clusters give more cuts in a round, and so take fewer rounds, but make the master dearer."""

    def __init__(
        self, program: ParametricProgram, parameters: np.ndarray, weights: np.ndarray, tuning: Tuning
    ) -> None:
        self._program, self._weights, self._tuning = program, weights, tuning
        self._features = features = _features(program, parameters)
        tours = [hours[_tour(features[hours])] for hours in _groups(features, tuning.clusters)]
        self.clusters = [Cluster(hours, parameters[hours], weights[hours]) for hours in tours]
        self.samples: dict[int, list[Cluster]] = {}
        """Those that have been drawn, by the hours asked for."""

    def sample(self, count: int) -> list[Cluster]:
        if count not in self.samples:
            order = np.argsort(np.concatenate([cluster.hours for cluster in self.clusters]))
            parameters = np.concatenate([cluster.parameters for cluster in self.clusters])[order]
            groups = _groups(self._features, self._tuning.sample_clusters)
            scalable = _only_in_upper_bounds(self._program, parameters.shape[1])
            self.samples[count] = _sample(count, groups, self._features, parameters, self._weights, scalable)
        return self.samples[count]


def _sample(
    count: int,
    clusters: list[np.ndarray],
    features: np.ndarray,
    parameters: np.ndarray,
    weights: np.ndarray,
    scalable: np.ndarray,
) -> list[Cluster]:
    """A stratified sample of about `count` hours. The `scalable` parameters get their true means."""
    drawn, sizes, draws = list[np.ndarray](), list[np.ndarray](), np.random.default_rng(0)
    for hours in clusters:
        strata = [
            hours[part] for part in _groups(features[hours], round(count * len(hours) / len(parameters)))
        ]
        drawn.append(np.array([draws.choice(stratum) for stratum in strata]))
        sizes.append(np.array([weights[stratum].sum() for stratum in strata]))
    sampled = np.average(parameters[np.concatenate(drawn)], axis=0, weights=np.concatenate(sizes))
    lowest, highest = parameters.min(axis=0), parameters.max(axis=0)
    mean = np.einsum("i,ij->j", weights, parameters) / weights.sum()
    scale = np.divide(mean, sampled, out=np.ones(len(mean)), where=scalable & (lowest >= 0) & (sampled > 0))
    pairs = zip(drawn, sizes, strict=True)
    return [Cluster(hours, (parameters[hours] * scale).clip(lowest, highest), size) for hours, size in pairs]


def _only_in_upper_bounds(program: ParametricProgram, count: int) -> np.ndarray:
    """Other parameters, such as a demand and the most that can be shed, must stay in step with each other."""
    others = program.limits.coefficients[: sum(program.matrix.shape)]
    return np.bincount(program.limits.parameter[others.indices], minlength=count) == 0


def _features(program: ParametricProgram, parameters: np.ndarray) -> np.ndarray:
    """The main ways in which hours differ. Given limits, limits on investments and costs count equally."""
    spread, importance = parameters.std(axis=0), np.zeros(parameters.shape[1])
    limits, costs = program.limits, program.costs
    for terms, chosen in (
        (limits, limits.factor == NONE),
        (limits, limits.factor != NONE),
        (costs, costs.parameter > 0),
    ):
        effect = (
            np.bincount(terms.parameter, abs(terms.coefficients).sum(axis=0) * chosen, len(spread)) * spread
        )
        importance += effect / (effect.sum() or 1.0)
    scale = np.divide(np.sqrt(importance), spread, out=np.zeros(len(spread)), where=spread > 0)
    some = parameters[:: -(-len(parameters) // _MOST_HOURS_FOR_FEATURES)] * scale
    some -= some.mean(axis=0)
    axes = np.random.default_rng(0).normal(size=(len(scale), _FEATURES))
    for _ in range(4):
        axes = np.linalg.qr(some.T @ (some @ axes))[0]
    # Rounded, since the last digits of a matrix product depend on its library's threads.
    return np.asarray(parameters @ (axes * scale[:, None])).round(4)


def _tour(features: np.ndarray) -> np.ndarray:
    """An order in which each hour is near the one before, whose basis it first starts from."""
    order, distance = np.zeros(len(features), dtype=np.int64), np.zeros(len(features))
    is_left = np.ones(len(features), dtype=bool)
    for place in range(len(features)):
        order[place] = nearest = np.where(is_left, distance, np.inf).argmin()
        is_left[nearest], distance = False, np.square(features - features[nearest]).sum(axis=1)
    return order


def _groups(features: np.ndarray, count: int) -> list[np.ndarray]:
    """By k-means, each group in the order of its hours."""
    distinct, labels = np.unique(features, axis=0, return_inverse=True)
    if len(distinct) > count:
        start = np.random.default_rng(0).choice(distinct, max(count, 1), replace=False)
        with warnings.catch_warnings(action="ignore"):  # A group may end up empty.
            labels = kmeans2(features, start, minit="matrix")[1]
    return [np.flatnonzero(labels.ravel() == label) for label in np.unique(labels)]
