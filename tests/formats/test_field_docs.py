"""The examples of docs/positions.md, as a reader would copy them."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from autofocus_service.cli import main
from autofocus_solver import load_job
from tests.formats import instruments as make
from tests.formats.reading import read_positions, told, written
from tests.formats.test_field_tracks import pos
from tests.formats.test_radars import SPOT, assert_shows_the_pipe, chirps, coherence
from tests.formats.test_tracks import ROW_TIMES, track
from tests.jobs.builders import job

PAGE = (Path(__file__).parents[2] / "docs" / "positions.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGE)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job().save("scan.npz")
    written(tmp_path / "flight.pos", pos("baseline"))
    make.dzt(tmp_path / "line.DZT", [make.radargram()])
    written(tmp_path / "adc.bin", make.dca1000(chirps()))
    written(tmp_path / "radar.cfg", make.ti_profile())
    for command in "".join(blocks("sh")).splitlines():
        monkeypatch.setattr("sys.argv", shlex.split(command))
        with pytest.raises(SystemExit) as ending:
            main()
        assert not ending.value.code
    assert load_job("flown.npz").geometry.transmitters == pytest.approx(track(ROW_TIMES), abs=1e-6)
    assert_shows_the_pipe(load_job("line.npz"))
    assert coherence(load_job("rail.npz"), SPOT) > 0.97


def test_the_tables(tmp_path):
    rail, array = (written(tmp_path / f"{at}.csv", text) for at, text in enumerate(blocks("text")))
    assert read_positions(rail).places == pytest.approx(np.array([[-1.2505, -2], [-1.2, -2]]))
    job().save(tmp_path / "scan.npz")
    found = told(tmp_path / "scan.npz", raster=(4, 1, 1, 0), antennas=array)[0].geometry
    assert found.transmitters[:4, 0] + 1.5 == pytest.approx([0.01, 0.01, 0.03, 0.03])
    assert found.receivers[:4, 0] + 1.5 == pytest.approx([0, -0.002, 0, -0.002])
