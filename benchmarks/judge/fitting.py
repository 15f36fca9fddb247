"""The weights under which the expected focus of every geometry comes nearest to its true one."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from autofocus_solver.runtime.arrays import Array
from autofocus_solver.verdict.survey import worth_of_shape
from autofocus_solver.verdict.weighing import BEST_FOCUS, WRONG_FOCUS, terms

Hearing = dict[str, Any]
_RIDGE = 1.0  # on the weights of terms that are scaled to a unit spread
_UNFINISHED = 0.3  # the weight of a hearing that is cut short, since the judge also rules on those


class _Table(NamedTuple):
    """For N hearings of up to J geometries."""

    names: list[str]
    terms: Array  # [N, J, names]
    kept: Array  # [N, J, J]
    focus: Array  # [N, J] as it really is
    weights: Array  # [N, J]; zero where there is no geometry


def after_round(hearing: Hearing, last: int) -> tuple[list[dict[str, Any]], Array]:
    """The geometries that had been heard by then, and how alike they are."""
    count = sum(each["round"] <= last for each in hearing["geometries"])
    return hearing["geometries"][:count], np.array(hearing["kept"])[:count, :count]


def _table(hearings: list[Hearing]) -> _Table:
    most, rows = max(len(each["kept"]) for each in hearings), []
    for hearing in hearings:
        rounds = sorted({each["round"] for each in hearing["geometries"]})
        for last in rounds:
            geometries, kept = after_round(hearing, last)
            found, missing = terms(geometries, kept), (0, most - len(kept))
            focus = [each["focus"] * worth_of_shape(each["warp"]) for each in geometries]
            weights = np.full(len(kept), 1.0 if last == rounds[-1] else _UNFINISHED)
            columns = np.pad(np.column_stack(list(found.values())), (missing, (0, 0)))
            rows.append((columns, np.pad(kept, missing), np.pad(focus, missing), np.pad(weights, missing)))
    return _Table(list(found), *map(np.array, zip(*rows, strict=True)))


def fitted(hearings: list[Hearing]) -> dict[str, float]:
    table = _table(hearings)
    is_there, gains = table.weights > 0, BEST_FOCUS * table.kept - WRONG_FOCUS
    means, spreads = table.terms[is_there].mean(0), table.terms[is_there].std(0)
    is_constant = spreads == 0
    means, spreads = means * ~is_constant, spreads + is_constant
    scaled = (table.terms - means) / spreads

    def cross_entropy(weights: Array) -> tuple[float, Array]:
        chances = softmax(np.pad(np.where(is_there, scaled @ weights, -np.inf), ((0, 0), (0, 1))), 1)[:, :-1]
        expected = (WRONG_FOCUS + np.einsum("nij,nj->ni", gains, chances)).clip(0.01, 0.99)
        losses = -table.focus * np.log(expected) - (1 - table.focus) * np.log1p(-expected)
        by_chance = np.einsum(
            "ni,nij->nj", table.weights * (expected - table.focus) / (expected * (1 - expected)), gains
        )
        by_logit = chances * (by_chance - np.sum(by_chance * chances, 1, keepdims=True))
        cost = np.sum(table.weights * losses) + _RIDGE / 2 * weights @ weights
        return float(cost), np.einsum("nj,njt->t", by_logit, scaled) + _RIDGE * weights

    weights = minimize(cross_entropy, np.zeros(len(table.names)), jac=True, method="L-BFGS-B").x / spreads
    weights[is_constant] -= weights @ means
    return dict(zip(table.names, weights.round(4).tolist(), strict=True))
