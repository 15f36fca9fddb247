"""Install the programs that are not Python packages: `install_tools.py [--apt-as-root] [TOOL ...]`, by default all.

A program that is already there is left alone. Others come from Debian's packages (as root, and only if asked), or go
into .tools/ from conda-forge. A program that cannot be had is reported; what needs it then says so, or does without.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

TOOLS_DIR = Path(__file__).resolve().parents[1] / ".tools"


@dataclass(frozen=True)
class Tool:
    programs: tuple[str, ...]  # any one will do
    debian: str | None
    conda: str | None
    library: str | None = None  # in its folder of .tools/, for a tool that is no program


TOOLS = {
    "redis": Tool(("redis-server", "valkey-server"), "redis-server", "redis-server"),
    "postgresql": Tool(("initdb",), "postgresql", "postgresql"),
    "seaweedfs": Tool(("weed",), None, "seaweedfs"),
    "docker-compose": Tool(("docker-compose",), "docker-compose", "docker-compose"),
    "chromium": Tool(("chromium", "chromium-browser"), "chromium", None),
    "gdal": Tool(("gdalinfo",), "gdal-bin", "gdal"),
    "firefox": Tool(("firefox-esr", "firefox"), "firefox-esr", None),
    "nginx": Tool(("nginx",), "nginx-light", None),
    "pgbouncer": Tool(("pgbouncer",), "pgbouncer", None),
    "old-sqlite": Tool((), None, "sqlite=3.34", library="lib/libsqlite3.so.0"),  # as on RHEL 9 and Debian 11
}


def search_path() -> str:
    """PATH, with the places where we and Debian put programs."""
    postgresql = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    return os.pathsep.join(map(str, [os.environ["PATH"], *sorted(TOOLS_DIR.glob("*/bin")), *postgresql, "/usr/sbin"]))


def is_installed(name: str) -> bool:
    tool = TOOLS[name]
    if tool.library:
        return (TOOLS_DIR / name / tool.library).exists()
    return any(shutil.which(program, path=search_path()) for program in tool.programs)


def run(*command: str | Path, cwd: str | None = None) -> str:
    """The command's output, or nothing if it fails."""
    environment = os.environ | {"DEBIAN_FRONTEND": "noninteractive", "LC_ALL": "C"}
    done = subprocess.run(command, cwd=cwd, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        print(f"{shlex.join(map(str, command))} failed:\n{done.stderr[-1000:]}")
    return "" if done.returncode else done.stdout


@cache
def update_apt() -> None:
    run("apt-get", "update")


def from_apt(package: str) -> None:
    update_apt()
    run("apt-get", "install", "--yes", "--no-install-recommends", package)


def from_conda_forge(name: str, package: str) -> None:
    if client := shutil.which("micromamba") or shutil.which("mamba") or shutil.which("conda"):
        run(
            client, "create", "--yes", "--prefix", TOOLS_DIR / name, "--override-channels", "-c", "conda-forge", package
        )


def unpack_debian_redis(prefix: Path) -> None:
    """Debian's Redis and the libraries that it lacks here, with no privileges and no system service."""
    plan = run("apt-get", "--simulate", "--reinstall", "--no-install-recommends", "install", "redis-tools")
    packages = [line.split()[1] for line in plan.splitlines() if line.startswith("Inst ")]
    if not packages:
        return
    prefix.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as downloads:
        run("apt-get", "download", *packages, cwd=downloads)
        for archive in Path(downloads).glob("*.deb"):
            run("dpkg-deb", "--extract", archive, prefix)
    # One binary is the server or a checker, by the name that it is called by.
    if (prefix / "usr/bin/redis-check-rdb").exists():
        server = (prefix / "usr/bin/redis-check-rdb").replace(prefix / "usr/bin/redis-server")
        libraries = os.pathsep.join(map(str, prefix.glob("usr/lib/*-linux-*")))
        wrapper = prefix / "bin/redis-server"
        wrapper.parent.mkdir(exist_ok=True)
        wrapper.write_text(
            f'#!/bin/sh\nLD_LIBRARY_PATH={shlex.quote(libraries)} exec {shlex.quote(str(server))} "$@"\n'
        )
        wrapper.chmod(0o755)


def install(name: str, apt_as_root: bool) -> None:
    tool, has_apt = TOOLS[name], shutil.which("apt-get")
    if is_installed(name):
        return
    print(f"Installing {name}", flush=True)
    if tool.debian and has_apt and apt_as_root and os.geteuid() == 0:
        from_apt(tool.debian)
    if tool.conda and not is_installed(name):
        from_conda_forge(name, tool.conda)
    if name == "redis" and has_apt and not is_installed(name):
        unpack_debian_redis(TOOLS_DIR / name)
    if not is_installed(name):
        advice = ", or put micromamba on the PATH" if tool.conda else ""
        print(f"Going on without {name}. To have it, install it yourself{advice}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--apt-as-root", action="store_true")
    parser.add_argument("tools", nargs="*", default=list(TOOLS))
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.tools) - TOOLS.keys()):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(TOOLS)}")
    for name in arguments.tools:
        install(name, arguments.apt_as_root)


if __name__ == "__main__":
    main()
