"""One file for each method and scene, so that a run resumes where it stopped."""

import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autofocus_solver.imaging.sparse import image_of
from autofocus_solver.runtime.arrays import Array
from autofocus_solver.runtime.progress import no_progress
from autofocus_solver.simulation import Scene, focus
from benchmarks.study.detection import Scores, score, true_pixels
from benchmarks.study.methods import ENTRANTS
from benchmarks.study.scenes import Case


@dataclass(frozen=True)
class Outcome:
    """What one method made of one scene."""

    focus: float
    cpu_s: float
    scores: Scores
    magnitude: Array  # [ny, nx], in units of the scene's noise
    corrections_m: Array  # [M, 3], corrected less stated


def measure(method: str, scene: Scene) -> Outcome:
    start = time.process_time()
    solution = ENTRANTS[method].solve(scene)
    image = image_of(scene.problem(), solution, no_progress)
    cpu_s = time.process_time() - start
    magnitude = (np.abs(image[0]) / scene.noise_rms).astype(np.float32)
    corrections_m = solution.corrected.transmitters - scene.stated.transmitters
    scores = score(magnitude, true_pixels(scene))
    return Outcome(focus(scene, solution.corrected), cpu_s, scores, magnitude, corrections_m)


class Cache:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._loaded: dict[tuple[str, Case], Outcome] = {}

    def holds(self, method: str, case: Case) -> bool:
        return self._path(method, case).exists()

    def store(self, method: str, case: Case, outcome: Outcome) -> None:
        path = self._path(method, case)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part.npz")
        fields = vars(outcome) | vars(outcome.scores)
        np.savez_compressed(unfinished, **{name: value for name, value in fields.items() if name != "scores"})
        unfinished.replace(path)

    def load(self, method: str, case: Case) -> Outcome:
        if (method, case) not in self._loaded:
            with np.load(self._path(method, case)) as kept:
                scores = Scores(kept["targets"], kept["background"])
                self._loaded[method, case] = Outcome(
                    float(kept["focus"]), float(kept["cpu_s"]), scores, kept["magnitude"], kept["corrections_m"]
                )
        return self._loaded[method, case]

    def load_all(self, method: str, cases: list[Case]) -> list[Outcome]:
        """Every outcome, or none: a mean over some of the scenes would not compare with the other methods'."""
        return [self.load(method, case) for case in cases] if all(self.holds(method, case) for case in cases) else []

    def forget(self, method: str) -> None:
        shutil.rmtree(self.folder / method, ignore_errors=True)
        self._loaded.clear()

    def _path(self, method: str, case: Case) -> Path:
        return self.folder / method / f"{case.name}.npz"
