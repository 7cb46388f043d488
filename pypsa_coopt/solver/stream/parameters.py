"""Finding which parameter each of a model's changing numbers follows, from their values in a few snapshots.

What holds in those holds in all hours only if they include the `counterexamples`.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

_TOLERANCE = 1e-9
_SPARE_SNAPSHOTS = 4
HOURLY_TOLERANCE = 10 * _TOLERANCE
"""The share of its size by which a number may miss what it follows, in an hour that was not fitted."""


def follow(values: np.ndarray, parameters: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Write each column of `values` as `parameters @ coefficients.T`. Also returns which columns cannot be.

    Both have a row per snapshot, and the first parameter is 1. A number may follow one parameter, scaled and
    shifted: the first of those that are alike. Where parameters are few, it may also follow a sum of them.
    """
    size = np.abs(values).max(axis=0, initial=0.0)
    varying = np.flatnonzero(np.ptp(values, axis=0) > _TOLERANCE / 100 * size)
    distinct, keys = _distinct(parameters)
    constant, scale, parameter = values[0].copy(), np.zeros(len(size)), np.zeros(len(size), dtype=np.int64)
    if len(distinct) and len(varying):
        own = values[:, varying]
        parameter[varying] = distinct[np.searchsorted((keys[1:] + keys[:-1]) / 2, _keys(own))]
        followed = parameters[:, parameter[varying]]
        centred = followed - followed.mean(axis=0)
        scale[varying] = (centred * own).sum(axis=0) / (centred * followed).sum(axis=0)
        constant[varying] = (own - scale[varying] * followed).mean(axis=0)
        constant[np.abs(constant) <= _TOLERANCE / 100 * size] = 0.0
    misfit = np.abs(values - constant - scale * parameters[:, parameter]).max(axis=0, initial=0.0)
    unmatched = ~(misfit <= _TOLERANCE * size)
    matched = np.flatnonzero(~unmatched)
    rows, columns = np.tile(matched, 2), np.r_[np.zeros_like(matched), parameter[matched]]
    entries = np.r_[constant[matched], scale[matched]]
    coefficients = sparse.csr_array((entries, (rows, columns)), shape=(len(size), parameters.shape[1]))
    if unmatched.any() and _allows_sums(distinct, parameters):
        coefficients += _as_sums(values, parameters, np.r_[0, np.sort(distinct)], unmatched)
    coefficients.eliminate_zeros()
    return coefficients, unmatched


def _allows_sums(distinct: np.ndarray, parameters: np.ndarray) -> bool:
    return len(distinct) < len(parameters) - _SPARE_SNAPSHOTS


def counterexamples(seen: np.ndarray, hours: np.ndarray) -> list[int]:
    """The rows of `hours` that `seen` needs, for all that `follow` finds among its columns to hold in each.

    Such a row is one in which a column that seemed constant is not, or two that seemed alike differ. A new
    row only tells more columns apart, so a column that was right in all hours need not be checked again.
    """
    found: list[int] = []
    doubtful = np.arange(seen.shape[1])
    while len(doubtful):
        known = np.vstack([seen, hours[found]])
        coefficients, unmatched = follow(known[:, doubtful], known)
        follows_another = ~unmatched & (coefficients[np.arange(len(doubtful)), doubtful] == 0)
        doubtful, coefficients = doubtful[follows_another], coefficients[follows_another]
        errors = np.abs(hours[:, doubtful] - hours @ coefficients.T)
        worst = errors.max(axis=0)
        is_wrong = worst > HOURLY_TOLERANCE * np.abs(known[:, doubtful]).max(axis=0)
        if len(doubtful := doubtful[is_wrong]):
            found.append(int((errors[:, is_wrong] / worst[is_wrong]).sum(axis=1).argmax()))
    while (row := _against_sums(np.vstack([seen, hours[found]]), hours)) is not None:
        found.append(row)
    return found


def _against_sums(seen: np.ndarray, hours: np.ndarray) -> int | None:
    """Where sums are followed, an hour in which a sum of parameters that is zero in all of `seen` is not."""
    distinct = _distinct(seen)[0]
    if not _allows_sums(distinct, seen):
        return None
    used = np.r_[0, distinct]
    lengths = np.linalg.norm(seen[:, used], axis=0)
    vanishing = linalg.null_space(seen[:, used] / lengths, rcond=10 * _TOLERANCE)
    errors = np.abs((hours[:, used] / lengths) @ vanishing).max(axis=1, initial=0.0)
    return int(errors.argmax()) if errors.max() > 1000 * _TOLERANCE else None


def _keys(series: np.ndarray) -> np.ndarray:
    """A number for each column that no scaling or shift changes, and that any other change does."""
    centred = series - series.mean(axis=0)
    direction = np.random.default_rng(0).normal(size=(len(series), 1))
    return np.asarray(np.abs((centred * direction).sum(axis=0)) / np.sqrt(np.square(centred).sum(axis=0)))


def _distinct(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each kind of parameter that varies, and their keys, in the order of the keys."""
    varying = np.flatnonzero(np.ptp(parameters, axis=0) > _TOLERANCE / 100 * np.abs(parameters).max(axis=0))
    if not len(varying):
        return varying, np.zeros(0)
    keys = _keys(parameters[:, varying])
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-np.inf) > _TOLERANCE / 100)
    return np.minimum.reduceat(varying[order], starts), keys[order][starts]


def _as_sums(
    values: np.ndarray, parameters: np.ndarray, used: np.ndarray, unmatched: np.ndarray
) -> sparse.csr_array:
    """Fits the unmatched columns by least squares, and takes those that fit exactly off that list."""
    columns = np.flatnonzero(unmatched)
    own, lengths = values[:, columns], np.linalg.norm(parameters[:, used], axis=0)
    scaled = parameters[:, used] / lengths
    fit, size = np.linalg.lstsq(scaled, own, rcond=_TOLERANCE)[0], np.abs(own).max(axis=0)
    fits = np.abs(scaled @ fit - own).max(axis=0) <= _TOLERANCE * size
    unmatched[columns[fits]] = False
    parameter, column = np.nonzero((np.abs(fit) > _TOLERANCE / 100 * size) & fits)
    entries = (fit[parameter, column] / lengths[parameter], (columns[column], used[parameter]))
    return sparse.csr_array(entries, shape=(values.shape[1], parameters.shape[1]))


def new_parameters(values: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """The columns of `values` to add to the parameters, so that each of the others follows a single one."""
    distinct = _distinct(np.hstack([parameters, values]))[0] - parameters.shape[1]
    return np.sort(distinct[distinct >= 0])
