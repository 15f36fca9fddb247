"""The tutorial runs as it is printed. `python -m tests.media.test_tutorial` draws its pictures again."""

import shutil
import tempfile
from pathlib import Path

import pytest

from tests.jobs.test_docs import DOCS, run_examples


def test_the_tutorial_finds_the_soils_speed(tmp_path):
    is_focused, speed = run_examples("media.md", tmp_path).split()[:2]
    assert is_focused == "True"
    assert float(speed) == pytest.approx(0.1199, rel=0.02)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(run_examples("media.md", scratch))
        for picture in "profiles.png", "focused.png":
            shutil.copy(Path(scratch, picture), DOCS / "images" / f"media-{picture}")
