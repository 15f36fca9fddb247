"""What the judge weighs: each geometry's statistics, alone and beside the others'. The stated geometry comes first."""

import numpy as np

from autofocus_solver.runtime.arrays import Array


def terms(statistics: list[dict[str, float]], kept: Array) -> dict[str, Array]:
    """Each geometry's. A lead is over the stated geometry, and a risk grows with how unlike that one it is."""
    of = {name: np.array([each[name] for each in statistics]) for name in statistics[0]}
    stated, is_stated, unlike = statistics[0], np.arange(len(kept)) == 0, 1 - kept[0]
    promise = np.log(of["promise"] + 2)
    behind = np.maximum(promise - promise.max(), -1)
    return {
        "constant": np.ones(len(kept)),
        "rivals": np.full(len(kept), np.log(len(kept))),
        "gain": np.arcsinh(np.maximum(of["near"], of["points"]) - of["price"]),
        "far_gain": np.arcsinh(2 * (of["far"] - of["price"])),
        "plain": of["plain"],
        "behind": behind,
        "behind_if_shared": behind * stated["shared"],  # since it tells nothing of a mirror
        "coherence": of["near_coherence"],
        "steadiness": of["near_steadiness"],
        "far_steadiness": of["far_steadiness"],
        "depth": np.log(of["depth"]),
        "price": np.minimum(of["price"], 5),
        "move": np.minimum(of["use"], 3),
        "move_along": np.minimum(of["use_along"], 3),
        "bend": of["bend"],
        "unlike": unlike,
        "alike": of["alike"],
        "shared": of["shared"],
        "shared_widely": of["shared_widely"],
        "shared_as_stated": np.full(len(kept), stated["shared"]),
        "lit": of["lit"],
        "glints": of["glints"],
        "in_phase": of["in_phase"],
        "islands": of["islands"],
        "islands_alike": of["islands"] * of["alike"],
        "stated": 1.0 * is_stated,
        "stated_gain": is_stated * np.arcsinh(of["near"]),
        "stated_alike": is_stated * of["alike"],
        "stated_lit": is_stated * of["lit"],
        "stated_thin": is_stated / of["depth"],
        "lead": np.clip(promise - promise[0], -1, 1.5),
        "lead_in_kurtosis": np.clip(of["kurtosis"] - stated["kurtosis"], -2, 4),
        "lead_in_coherence": of["near_coherence"] - stated["near_coherence"],
        "lead_in_fit": np.log((stated["residual"] + 0.01) / (of["residual"] + 0.01)),
        "lead_in_sharing": np.maximum(of["shared"] - stated["shared"], 0),  # as a lens gives to a mirror
        "risk_by_phase": unlike * of["in_phase"],
        "risk_by_depth": unlike * np.log(of["depth"]),
        "risk_of_mirror": unlike * (1 - stated["shared"]) * stated["near_coherence"],
    }
