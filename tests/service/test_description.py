import json
import re
import subprocess

import pytest

from autofocus_service.api.openapi import description_text
from tests.support.jobs import npz, small_job
from tests.support.processes import ROOT, environment, program
from tests.support.services import NPZ
from tests.support.stations import template

DESCRIPTION = ROOT / "openapi/openapi.json"


def test_the_committed_description_is_fresh():
    assert json.loads(DESCRIPTION.read_text()) == json.loads(description_text()), "run `make openapi`"


def test_its_example_comes_out_focused(service):
    body = json.loads(DESCRIPTION.read_text())["paths"]["/v1/jobs"]["post"]["requestBody"]
    job_id = service.succeeds(body["content"]["application/json"]["example"])
    result = service.http.get(f"/v1/jobs/{job_id}/result").json()
    assert result["quality"]["focused"]
    assert [target["amplitude"] for target in result["targets"]] == pytest.approx([1, 1, 1], abs=0.1)


def test_the_docs_page_needs_no_other_host(api):
    addresses = re.findall(r'(?:src|href)="([^"]+)"', api.http.get("/docs").text)
    assert len(addresses) >= 2
    for address in addresses:
        assert re.match(r"/\w", address)
        assert api.http.get(address).status_code == 200


@pytest.mark.parametrize(
    "phases", ["examples,fuzzing", pytest.param("examples,coverage,fuzzing", marks=pytest.mark.slow)]
)
def test_schemathesis_finds_no_500_and_no_departure(service, tmp_path, phases):
    finished = service.succeeds(small_job())
    station = service.http.post("/v1/stations", content=npz(**template()), headers=NPZ).json()["id"]
    # Reading operations get a real job or station, or they would only ever meet 404s.
    (tmp_path / "schemathesis.toml").write_text(
        '[[operations]]\ninclude-tag = "stations"\nexclude-method = ["POST", "DELETE"]\n'
        f'parameters = {{ "path.id" = "{station}" }}\n'
        f'[[operations]]\ninclude-method = "GET"\nparameters = {{ "path.id" = "{finished}" }}\n'
        '[[operations]]\ninclude-path = "/v1/check"\nphases.coverage.enabled = false\n'  # its body is a submission's
        '[[operations]]\ninclude-method = "DELETE"\n'
        f'parameters = {{ "path.id" = "{service.succeeds(small_job())}" }}\n'
    )
    checks = [
        "not_a_server_error",
        "negative_data_rejection",
        *(f"{what}_conformance" for what in ("status_code", "content_type", "response_headers", "response_schema")),
    ]
    command = [program("schemathesis"), "run", DESCRIPTION, "--url", service.url, "--checks", ",".join(checks)]
    command += ["--seed", "1", "--max-examples", "20", "--phases", phases]
    command += ["--generation-database", "none", "--suppress-health-check", "all", "--request-timeout", "120"]
    command += ["--exclude-path", "/v1/events"]  # its answer never ends
    command += ["--exclude-method", "PUT"]  # it cannot write an .npy
    run = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-6000:] + run.stderr[-2000:]
    assert re.search(r"Tested: 21\b", run.stdout), run.stdout
