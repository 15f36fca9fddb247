"""The weights under which the expected focus of every geometry comes nearest to its true one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.verdict.survey import worth_of_shape
from autofocus_solver.verdict.terms import terms
from autofocus_solver.verdict.weighing import BEST_FOCUS, WRONG_FOCUS, Weights

Hearing = dict[str, Any]
_RIDGES = 8.0, 13.0, 3.0  # on the direct weights, those into the units and those out of them, for terms of unit spread
_FITS, _UNITS, _STEPS = 12, 10, 120  # fits that are averaged, the units of each, and its steps
_RANGE = 0.005, 0.995  # quantiles to which a term is held, since a fit says nothing of what it has not seen
_UNFINISHED = 0.25  # the weight of a hearing that is cut short, since the judge also rules on those
_EXACT = 2.5  # the weight of a scan whose stated positions are right, since to spoil one is the worst error
_SHRINKAGE = 0.5  # of a fit that is added to earlier weights, as in boosting (Friedman, 2001)
NO_WEIGHTS = Weights({}, {}, [])


class _Table(NamedTuple):
    """For N hearings of up to J geometries."""

    terms: Array  # [N, J, T]
    kept: Array  # [N, J, J]
    focus: Array  # [N, J] as it really is
    weights: Array  # [N, J]; zero where there is no geometry
    scans: Array  # [N] the number of the scan that each is a stage of


def stages(hearing: Hearing) -> Iterator[tuple[list[dict[str, Any]], Array]]:
    """The geometries that had been heard so far, and how alike they are."""
    kept = np.array(hearing["kept"])
    for count in range(1, len(kept) + 1):
        yield hearing["geometries"][:count], kept[:count, :count]


def _table(hearings: list[Hearing]) -> tuple[list[str], _Table]:
    most, rows = max(len(each["kept"]) for each in hearings), []
    for number, hearing in enumerate(hearings):
        for geometries, kept in stages(hearing):
            found, missing = terms(geometries, kept), (0, most - len(kept))
            focus = [each["focus"] * worth_of_shape(each["warp"]) for each in geometries]
            weights = np.full(len(kept), 1.0 if len(kept) == len(hearing["kept"]) else _UNFINISHED)
            columns = np.pad(np.column_stack(list(found.values())), (missing, (0, 0)))
            rows.append((columns, np.pad(kept, missing), np.pad(focus, missing), np.pad(weights, missing), number))
    return list(found), _Table(*map(np.array, zip(*rows, strict=True)))


def _unvouched(hearing: Hearing) -> Hearing:
    """As if another method had found the same geometries: only a fit of points is plain, or has a proof."""
    return hearing | {"geometries": [each | {"plain": 0.0, "proof": 0.0} for each in hearing["geometries"]]}


def _parts(values: Array) -> tuple[Array, Array]:
    return values[:-_UNITS].reshape(-1, 1 + _UNITS), values[-_UNITS:]


def _cross_entropy(values: Array, scaled: Array, offsets: Array, table: _Table, ridges: Array) -> tuple[float, Array]:
    """And its gradient. `scaled` holds the terms of the geometries that are there, and `offsets` earlier logits."""
    (inputs, outputs), is_there, gains = _parts(values), table.weights > 0, BEST_FOCUS * table.kept - WRONG_FOCUS
    sums, logits = scaled @ inputs, np.full(is_there.shape, -np.inf)
    units = np.tanh(sums[:, 1:])
    logits[is_there] = offsets + sums[:, 0] + units @ outputs
    chances = softmax(np.pad(logits, ((0, 0), (0, 1))), 1)[:, :-1]
    expected = (WRONG_FOCUS + np.matvec(gains, chances)).clip(0.01, 0.99)
    losses = -table.focus * np.log(expected) - (1 - table.focus) * np.log1p(-expected)
    by_chance = np.vecmat(table.weights * (expected - table.focus) / (expected * (1 - expected)), gains)
    by_logit = (chances * (by_chance - np.sum(by_chance * chances, 1, keepdims=True)))[is_there]
    by_sum = np.column_stack([by_logit, by_logit[:, None] * (1 - units**2) * outputs])
    gradient = np.append(scaled.T @ by_sum, by_logit @ units) + ridges * values
    return float(np.sum(table.weights * losses) + ridges @ values**2 / 2), gradient


def _sum(first: Weights, second: Weights) -> Weights:
    """The weights whose logits are the sum of both's, within the second's ranges. The first may lack some terms."""
    inputs = {}
    for name, (direct, *units) in second.inputs.items():
        earlier = first.inputs.get(name, [0.0] * (1 + len(first.outputs)))
        inputs[name] = [round(earlier[0] + direct, 3), *earlier[1:], *units]
    return Weights(second.ranges, inputs, first.outputs + second.outputs)


def fitted(hearings: list[Hearing], earlier: Weights = NO_WEIGHTS) -> Weights:
    """`earlier` weights, from other scans, are added to. So what those scans taught is kept without hearing them."""
    hearings = [*hearings, *(_unvouched(each) for each in hearings if any(one["plain"] for one in each["geometries"]))]
    names, table = _table(hearings)
    present, is_constant = table.terms[table.weights > 0], np.array(names) == "constant"
    ranges = {}
    for name, seen in zip(names, np.quantile(present, _RANGE, 0).T.round(3).tolist(), strict=True):
        ranges[name] = [min(both := seen + earlier.ranges.get(name, [])), max(both)]
    nothing = Weights(ranges, {name: [0.0] for name in names}, [])
    offsets = _sum(earlier, nothing).logits(dict(zip(names, present.T, strict=True)))
    means, spreads = present.mean(0) * ~is_constant, present.std(0) + (present.std(0) < 1e-9)
    ridges = np.append(np.tile([_RIDGES[0], *[_RIDGES[1]] * _UNITS], len(names)), [_RIDGES[2]] * _UNITS)
    scaled, rng, fits = (present - means) / spreads, np.random.default_rng(0), []
    is_exact = [each["errors"] == "none" for each in hearings]
    for _ in range(_FITS):  # each from its own start, and with its own weights on the scans (Breiman, 1996)
        counts = np.sqrt(rng.exponential(size=len(hearings))) * np.where(is_exact, _EXACT, 1)
        weighted = table._replace(weights=table.weights * (counts / counts.mean())[table.scans, None])
        start = np.append(rng.normal(0, 0.1, len(ridges) - _UNITS), rng.normal(0, 0.3, _UNITS))
        given = scaled, offsets, weighted, ridges
        fits.append(_parts(minimize(_cross_entropy, start, given, "L-BFGS-B", True, options={"maxiter": _STEPS}).x))
    direct = np.mean([inputs[:, 0] for inputs, _ in fits], 0)
    inputs = np.column_stack([direct, *(inputs[:, 1:] for inputs, _ in fits)]) / spreads[:, None]
    inputs[is_constant] -= means @ inputs
    share = _SHRINKAGE if earlier.inputs else 1.0
    inputs[:, 0] *= share
    outputs = (share * np.concatenate([outputs for _, outputs in fits]) / _FITS).round(3).tolist()
    return _sum(earlier, Weights(ranges, dict(zip(names, inputs.round(3).tolist(), strict=True)), outputs))
