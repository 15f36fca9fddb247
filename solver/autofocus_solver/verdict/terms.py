"""What the judge weighs: each geometry's statistics, alone and beside the others'. The stated geometry comes first."""

import numpy as np

from autofocus_solver.runtime.arrays import Array


def terms(statistics: list[dict[str, float]], kept: Array) -> dict[str, Array]:
    """Each geometry's. A lead is over the stated geometry, and `behind` is from the best of all."""
    of = {name: np.array([each[name] for each in statistics]) for name in statistics[-1]}
    stated, is_stated, ones = statistics[0], np.arange(len(kept)) == 0, np.ones(len(kept))
    promise, surprise = np.log(of["promise"] + 2), np.log(max(stated["surprise"], 1))
    near = np.log(of["near"] + 2)
    others = np.exp(4 * (promise - promise.max())) * ~is_stated * (1 - np.eye(len(kept)))
    return {
        "constant": ones,
        "rivals": ones * np.log(len(kept)),
        "bound": ones * np.log(stated["bound"] + 0.1),
        "beam_learned": ones * stated["beam_learned"],
        "seam": ones * surprise,
        "seam_left": surprise * kept[0] ** 4,
        "islands": of["islands"],
        "depth": np.log(of["depth"]),
        "glints": of["glints"],
        "gain": np.arcsinh(of["best_gain"] - of["price"]),
        "far_gain": np.arcsinh(2 * (of["far"] - of["price"])),
        "fit": np.log(of["residual"] + 0.01),
        "plain": of["plain"],
        "proof": np.arcsinh(np.maximum(of["proof"], 0)),
        "coherence": of["near_coherence"],
        "steadiness": of["near_steadiness"],
        "far_steadiness": of["far_steadiness"],
        "price": np.minimum(of["price"], 5),
        "move": np.minimum(of["use"], 3),
        "bend": of["bend"],
        "lens": np.arcsinh(5 * np.abs(of["lens"])),
        "roughness": of["roughness"],
        "alike": of["alike"],
        "shared": of["shared"],
        "shared_as_stated": ones * stated["shared"],
        "lit": of["lit"],
        "breadth": of["breadth"],
        "in_phase": of["in_phase"],
        "unlike": 1 - kept[0],
        "accord": np.vecdot(kept, others) / (others.sum(1) + 0.1),  # with the other corrections that predict well
        "copies": np.log(np.sum(kept**6, 1)),
        "stated": 1.0 * is_stated,
        "stated_gain": is_stated * np.arcsinh(of["near"]),
        "stated_alike": is_stated * of["alike"],
        "behind": np.maximum(promise - promise.max(), -1),
        "just_behind": np.maximum(promise - promise.max(), -0.15),
        "behind_in_near_gain": np.maximum(near - near.max(), -1),  # a few points may gain what all else loses
        "behind_in_coherence": of["near_coherence"] - of["near_coherence"].max(),
        "behind_in_likeness": of["alike"] - of["alike"].max(),
        "lead": np.clip(promise - promise[0], -1, 1.5),
        "lead_in_near_gain": np.clip(near - near[0], -1, 2),
        "lead_in_breadth": of["breadth"] - stated["breadth"],
        "lead_in_far_gain": np.arcsinh(of["far"]) - np.arcsinh(stated["far"]),
        "lead_in_kurtosis": np.clip(of["kurtosis"] - stated["kurtosis"], -2, 4),
        "lead_in_coherence": of["near_coherence"] - stated["near_coherence"],
        "lead_in_fit": np.log((stated["residual"] + 0.01) / (of["residual"] + 0.01)),
        "lead_in_sharing": np.maximum(of["shared"] - stated["shared"], 0),  # as a lens gives to a mirror
    }
