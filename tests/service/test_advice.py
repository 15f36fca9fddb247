"""Advice about an upload names this API's parameters, and following it works."""

import re

import pytest

from autofocus_service.api.intake.advice import for_an_upload
from tests.formats.test_radars import LINES
from tests.service.test_uploads import send


@pytest.mark.parametrize(
    ("advice", "reworded"),
    [
        ("Give the ground's with --set wave_speed=M_PER_S.", "Give the ground's with set=wave_speed=M_PER_S."),
        ("so: --var 'measurements=S[0, 1]' is one", "so: var=measurements=S[0, 1] is one"),
        ("give --rows 0:40:2", "give rows=0:40:2"),
        ("and --rows picks none", "and rows picks none"),
        ("as --raster TRACES 1 STEP 0, with --back-and-forth", "as raster=TRACES,1,STEP,0, with back_and_forth=true"),
        ("give --x and --y, with --z or --z-range", "give x_m and y_m, with z_m"),
        ("Give --positions FILE", "Give autofocus convert --positions FILE"),
        (
            "use autofocus convert with --positions. Or --channel 1",
            "use autofocus convert with --positions. Or channel=1",
        ),
        ("my --x scan.mat holds a--b -- nothing", "my --x scan.mat holds a--b -- nothing"),
    ],
)
def test_flags_become_parameters(advice, reworded):
    assert for_an_upload(advice, "my --x scan.mat") == reworded


def test_the_advice_of_a_refusal_and_of_a_warning_can_be_followed(api, tmp_path):
    line, query = LINES["DZT"](tmp_path).read_bytes(), {"x_m": "0.7,1.3", "y_m": "-1,-0.4"}
    refused = send(api, "dzt", line, query | {"rows": "100:200"}, "check")
    assert refused.status_code == 422 and "rows picks none" in refused.text and "--" not in refused.text
    told = send(api, "dzt", line, query, "check").text
    name, value = re.search(r"(\w+)=(wave_speed=)M_PER_S", told).groups()
    assert "--" not in told
    assert "M_PER_S" not in send(api, "dzt", line, query | {name: f"{value}9e7"}, "check").raise_for_status().text
