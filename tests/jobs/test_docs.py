"""The docs' examples run as they are printed.

`python -m tests.jobs.test_docs` draws the tutorial's pictures again, and writes the table of formats.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from autofocus_solver import Job, load_result, simulate
from autofocus_solver.formats.catalogue import FORMATS
from autofocus_solver.methods.table import METHODS
from autofocus_solver.schema.sections import LEAVES, dotted

DOCS = Path(__file__).parents[2] / "docs"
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


def test_the_librarys_examples(tmp_path):
    printed = run_examples("library.md", tmp_path)
    assert printed.startswith("True")
    assert "image.x_m" in printed


def test_the_page_on_jobs_has_a_valid_example_and_every_field_and_method():
    assert Job.from_json(blocks("jobs.md", "json")[0]).measurements.shape == (2, 3)
    page = (DOCS / "jobs.md").read_text(encoding="utf-8")
    assert [name for name in (*map(dotted, LEAVES), *METHODS) if f"`{name}`" not in page] == []


def with_the_table_of_formats(page):
    uses = {"data": "data", "sweep": "a position's sweep", "positions": "positions", "job": "jobs", "result": "results"}
    lines = ["| Name | Format | Endings | Read as | Written for | Needs | Media type |", "|---" * 7 + "|"]
    for each in FORMATS.values():
        read, made = ([uses.get(role, "pictures") for role in each.handlers if role in roles] for roles in ROLES)
        needs = f"the extra `{each.extra}`" if each.extra else f"its `{each.companion}`" if each.companion else ""
        endings = ", ".join(f"`{ending}`" for ending in each.endings)
        cells = (f"`{each.name}`", each.title, endings, ", ".join(read), ", ".join(made), needs, f"`{each.media_type}`")
        lines.append(f"| {' | '.join(cells)} |")
    return re.sub(
        r"(?s)(<!-- formats:.*?\n).*(?=<!-- end of formats)",
        lambda found: found[1] + "\n".join(["", *lines, "", ""]),
        page,
    )


def test_the_page_on_files_lists_every_format_and_each_has_its_reader_or_writer():
    page = (DOCS / "files.md").read_text(encoding="utf-8")
    assert page == with_the_table_of_formats(page)
    assert all(callable(each.handler(role)) for each in FORMATS.values() for role in each.handlers if role != "picture")


def test_every_link_between_pages_leads_to_a_heading():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", (DOCS / page).read_text(encoding="utf-8"))
        return {"", *(re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings)}

    for name in "files analysers variables positions radars maps figures commands library stations tutorial".split():  # noqa: SIM905
        links = re.findall(r"\]\((\w+\.md)#?([\w-]*)\)", (DOCS / f"{name}.md").read_text(encoding="utf-8"))
        assert [link for link in links if link[1] not in anchors(link[0])] == []


if __name__ == "__main__":
    (DOCS / "files.md").write_text(with_the_table_of_formats((DOCS / "files.md").read_text("utf-8")), "utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        print(run_examples("tutorial.md", scratch))
        for picture in "profiles.png", "focused.png":
            shutil.copy(Path(scratch, picture), DOCS / "images" / f"tutorial-{picture}")
