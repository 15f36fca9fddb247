"""The docs' examples run as they are printed.

`python -m tests.jobs.test_docs` writes the table of formats and, unless given `formats`, draws the tutorial's pictures.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from autofocus_solver import Job, load_job, load_result, simulate
from autofocus_solver.formats.catalogue import FORMATS
from autofocus_solver.methods.table import METHODS
from autofocus_solver.schema.sections import LEAVES, dotted
from tests.formats.reading import written
from tests.formats.sweeps import lines, pair
from tests.jobs.builders import CLEAN, FREQUENCIES, arc

DOCS = Path(__file__).parents[2] / "docs"
PAGES = sorted([*DOCS.glob("*.md"), *DOCS.parent.glob("*.md")])
ROLES = (("data", "sweep", "positions"), ("job", "result", "picture"))


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def run_examples(page, folder):
    """The page's Python as one script, then its commands. Returns all that they printed."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = ""
    for command in (
        [sys.executable, "-c", "\n".join(blocks(page, "python"))],
        ["sh", "-ec", "".join(blocks(page, "sh"))],
    ):
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        printed += done.stdout + done.stderr
        assert done.returncode == 0, printed
    return printed


def test_the_tutorial_ends_in_a_focused_picture_of_the_five_targets(tmp_path):
    run_examples("tutorial.md", tmp_path)
    result, truth = load_result(tmp_path / "result.npz"), simulate(seed=1).target_positions_m
    assert result.focused

    def spacings(places):
        return np.sort(np.linalg.norm(places[:, None] - places, axis=-1), axis=None)

    assert np.abs(spacings(result.target_positions_m[:5]) - spacings(truth)).max() < 0.01
    assert all((tmp_path / name).stat().st_size > 1000 for name in ("profiles.png", "focused.png", "corrected.csv"))
    speed = json.loads((tmp_path / "car.truth.json").read_text())["true_velocity_m_s"][0]
    assert load_result(tmp_path / "car.result.npz").speed_m_s == pytest.approx(speed, abs=0.005)
    assert load_result(tmp_path / "friday.result.npz").coherence.mean() > 0.75


def test_the_librarys_examples(tmp_path, service, monkeypatch):
    monkeypatch.setenv("AUTOFOCUS_URL", service.url)
    assert run_examples("library.md", tmp_path).startswith("True")
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".csv"] * 2 + [".npz"] * 3 + [".png", ".svg"]
    assert load_result(tmp_path / "close.npz").window == "taylor"


def test_each_example_of_converting_gives_the_scan(tmp_path):
    for at, row in enumerate(CLEAN):
        parts = [*pair(2 * row, "ri"), *pair(row, "ri"), *pair(3 * row, "ri") * 2]
        written(tmp_path / f"scan/p{at}.s2p", "# Hz S RI R 50\n" + lines([FREQUENCIES, *parts]))
        written(tmp_path / f"bare/p{at}.txt", lines([FREQUENCIES / 1e9, pair(row, "db")[0], np.angle(row)]))
    written(tmp_path / "positions.csv", "file,x,y\n" + "".join(f"p{at},{x},{y}\n" for at, (x, y) in enumerate(arc())))
    scan = {"S21": CLEAN.T, "f": FREQUENCIES / 1e9, "x": arc()[:, 0], "y": arc()[:, 1]}
    savemat(tmp_path / "scan.mat", {"scan": scan})
    run_examples("files.md", tmp_path)
    for found in (load_job(tmp_path / f"{name}.npz") for name in ("job", "bare", "named")):
        assert (found.measurements, found.geometry.transmitters) == (pytest.approx(CLEAN), pytest.approx(arc()))
        assert found.band.frequencies_hz == pytest.approx(FREQUENCIES)


def test_the_page_on_jobs_has_a_valid_example_and_every_field_and_method():
    assert Job.from_json(blocks("jobs.md", "json")[0]).measurements.shape == (2, 3)
    page = (DOCS / "jobs.md").read_text(encoding="utf-8")
    assert [name for name in (*map(dotted, LEAVES), *METHODS) if f"`{name}`" not in page] == []


def with_the_table_of_formats(page):
    rows = ["| Name | Format | Endings | Reads | Writes | Media type |", "|---" * 6 + "|"]
    for each in FORMATS.values():
        read, made = (", ".join(role for role in each.handlers if role in roles) for roles in ROLES)
        needs = (
            f", with the extra `{each.extra}`"
            if each.extra
            else f", with its `{each.companion}`" * bool(each.companion)
        )
        endings = ", ".join(f"`{ending}`" for ending in each.endings)
        rows.append(f"| `{each.name}` | {each.title}{needs} | {endings} | {read} | {made} | `{each.media_type}` |")
    return re.sub(
        r"(?s)(<!-- formats:.*?\n).*(?=<!-- end of formats)",
        lambda found: found[1] + "\n".join(["", *rows, "", ""]),
        page,
    )


def test_the_page_on_files_lists_every_format_and_each_has_its_reader_or_writer():
    page = (DOCS / "files.md").read_text(encoding="utf-8")
    assert page == with_the_table_of_formats(page)
    assert all(callable(each.handler(role)) for each in FORMATS.values() for role in each.handlers if role != "picture")


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    def is_sound(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        headings = re.findall(r"(?m)^#+ (.*)", prose(target)) if anchor and target.is_file() else []
        anchors = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
        return target.exists() and anchor in {"", *anchors}

    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    assert [link for link in links if not is_sound(link)] == []


if __name__ == "__main__":
    (DOCS / "files.md").write_text(with_the_table_of_formats((DOCS / "files.md").read_text("utf-8")), "utf-8")
    if sys.argv[1:] == ["formats"]:
        sys.exit()
    with tempfile.TemporaryDirectory() as scratch:
        print(run_examples("tutorial.md", scratch))
        for picture in "profiles.png", "focused.png":
            shutil.copy(Path(scratch, picture), DOCS / "images" / f"tutorial-{picture}")
