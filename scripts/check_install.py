"""Install the last commit outside the checkout, from a wheel and from a git URL, and run `demo` and `serve`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

ROOT = Path(__file__).resolve().parents[1]
PATIENCE_S = 900
_LEFT_OUT = ("AUTOFOCUS_", "NUMBA_CACHE_DIR", "PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith(_LEFT_OUT)}


def run(*command: str | Path, cwd: Path) -> None:
    subprocess.run(command, cwd=cwd, env=ENVIRONMENT, check=True, timeout=PATIENCE_S)


def installed_files(venv: Path) -> dict[Path, bytes]:
    files = [venv / "bin/autofocus", *venv.glob("lib/*/site-packages/autofocus_*/**/*")]
    assert len(files) > 1, "no package was installed"
    return {file: file.read_bytes() for file in files if file.is_file() and "__pycache__" not in file.parts}


def check_demo(autofocus: Path, folder: Path) -> None:
    run(autofocus, "demo", "--output", "demo.png", cwd=folder)
    assert (folder / "demo.png").read_bytes().startswith(b"\x89PNG")


def check_serve(autofocus: Path, folder: Path) -> None:
    command = [str(autofocus), "serve", "--port", "0", "--data-dir", "data", "--workers", "1"]
    with subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as serve:
        try:
            assert serve.stdout is not None
            url = serve.stdout.readline().split()[-1]
            with httpx.Client(base_url=url, timeout=120, trust_env=False) as http:
                for path in ("/", "/docs", "/page/app.js"):
                    http.get(path).raise_for_status()
                description = http.get("/openapi.json").json()
                example = description["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]
                job = http.post("/v1/jobs", json=example["example"]).raise_for_status().headers["Location"]
                deadline = time.monotonic() + PATIENCE_S
                while not http.get(job, headers={"Prefer": "wait=10"}).json()["finished_at"]:
                    assert time.monotonic() < deadline, "the job did not end"
                http.get(f"{job}/image?format=png").raise_for_status()
        finally:
            serve.terminate()
    assert serve.returncode == 0


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="autofocus-install-") as name:
        home = Path(name)
        run(sys.executable, "-m", "venv", "venv", cwd=home)
        pip = (home / "venv/bin/python", "-m", "pip", "--quiet", "--disable-pip-version-check")
        git_url = f"git+{ROOT.as_uri()}"
        run(*pip, "wheel", "--no-deps", git_url, cwd=home)
        installed: list[dict[Path, bytes]] = []
        for source in (git_url, next(home.glob("*.whl"))):
            print(f"Installing {source}", flush=True)
            if installed:
                run(*pip, "uninstall", "--yes", "radar-autofocus", cwd=home)
            # Python compiles the few modules that are used sooner than pip compiles them all.
            run(*pip, "install", "--no-compile", "--constraint", ROOT / "requirements.txt", source, cwd=home)
            installed.append(installed_files(home / "venv"))
        # Equal files work alike, and running each installation would compile the solver twice.
        assert installed[0] == installed[1], "the git URL and the wheel install different files"
        check_demo(home / "venv/bin/autofocus", home)
        check_serve(home / "venv/bin/autofocus", home)
    print("Both installations work.")


if __name__ == "__main__":
    main()
