"""The small study, end to end."""

import re
import shutil

import numpy as np
import pytest
from PIL import Image

from benchmarks.study.__main__ import PAGE, ROOT, main
from benchmarks.study.cache import Cache
from benchmarks.study.methods import ENTRANTS
from benchmarks.study.plan import BLIND, full_plan, small_plan
from benchmarks.study.scenes import Case
from benchmarks.study.tables import MARKED, detected, rewrite_tables

pytestmark = pytest.mark.study


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    main(["--small", "--cache", str(folder)])
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def written(folder):
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in folder.glob("*/*.npz")}


def test_every_table_is_filled_and_every_figure_drawn(finished):
    page = (finished / PAGE).read_text("utf-8")
    rows = [row for match in MARKED.finditer(page) for row in match[0].splitlines() if row.startswith("| `")]
    assert len(rows) == 21
    assert not [row for row in rows if "| - |" in row]
    figures = re.findall(r"\]\((images/study-\w+\.png)\)", page)
    assert len(figures) == 5
    for figure in figures:
        assert np.asarray(Image.open(finished / figure).convert("L")).std() > 10


def test_auto_finds_what_the_stated_positions_lose(finished):
    results = {method: Cache(finished).load(method, Case("paper")) for method in small_plan()["paper"].methods}
    assert detected([results["true_positions"]]) == detected([results["auto"]]) == 1
    assert detected([results["fused_lasso"]]) < 0.5
    assert results["auto"].focus > 0.95
    assert max(BLIND, key=lambda method: results[method].focus) == "auto"


@pytest.mark.skipif(not ENTRANTS["fastsar"].is_installed, reason="fastsar is in the benchmark extra")
def test_the_outside_rival_is_called_in_a_way_that_works(finished):
    (case,) = small_plan()["spotlight"].cases
    assert Cache(finished).load("backprojection", case).focus < 0.7
    assert Cache(finished).load("fastsar", case).focus > 0.95


def test_a_second_run_solves_only_what_is_missing(copy):
    before, lost = written(copy), f"pga/{Case('paper').name}.npz"
    (copy / lost).unlink()
    main(["--small", "--cache", str(copy)])
    assert {name for name, time in written(copy).items() if time != before[name]} == {lost}


def test_redo_solves_one_method_again(copy):
    before = written(copy)
    main(["--small", "--cache", str(copy), "--redo", "pga"])
    changed = {name for name, time in written(copy).items() if time != before[name]}
    assert changed == {name for name in before if name.startswith("pga/")}


def test_redraw_solves_nothing_and_shows_what_is_missing(copy):
    shutil.rmtree(copy / "bcd")
    main(["--small", "--cache", str(copy), "--redraw"])
    assert not (copy / "bcd").exists()
    assert "| `bcd` | - | - |" in (copy / PAGE).read_text("utf-8")


def test_running_one_method_keeps_the_rows_and_figures_of_those_that_the_cache_lacks(copy):
    def rows(folder, method):
        return re.findall(rf"(?m)^\| `{method}` \| [-\d].*", (folder / PAGE).read_text("utf-8"))

    before, drawn = rows(copy, "pga"), (copy / "images" / "study-roc.png").read_bytes()
    shutil.rmtree(copy / "coherence")
    main(["--small", "--cache", str(copy), "--only", "pga"])
    assert rows(copy, "coherence") == rows(ROOT / "docs", "coherence") != []
    assert rows(copy, "pga") == before != rows(ROOT / "docs", "pga")
    assert (copy / "images" / "study-roc.png").read_bytes() == drawn


def test_rewriting_touches_only_the_tables(finished):
    page = (ROOT / "docs" / PAGE).read_text("utf-8")
    assert MARKED.sub("", rewrite_tables(page, small_plan(), Cache(finished))) == MARKED.sub("", page)
    with pytest.raises(ValueError, match="no markers for: dense"):
        rewrite_tables(page.replace("<!-- table dense -->", ""), small_plan(), Cache(finished))


def test_the_full_plan_has_the_papers_scenes():
    paper = full_plan()["paper"]
    assert (len(paper.values("layout")), len(paper.values("trial")), len(set(paper.cases))) == (5, 10, 300)
    assert paper.values("psnr_db") == [4, 6, 8, 10, 15, 20]


def test_the_dense_positions_fill_the_gaps_between_the_true_ones():
    sparse, dense = (Case(setup).scene().true.transmitters.reshape(4, -1, 3) for setup in ("paper", "dense"))
    assert dense.shape == (4, 52, 3)
    np.testing.assert_allclose(dense[:, [0, -1]], sparse[:, [0, -1]])
    np.testing.assert_allclose(dense[:, 1], sparse[:, 0] + 7 / 51 * (sparse[:, 1] - sparse[:, 0]))
