"""Run the benchmarks, each in a fresh process: `python -m benchmarks [NAME ...]`. See docs/evaluation.md."""

import subprocess
import sys

BENCHMARKS = (
    "backprojection",
    "factorised",
    "auto",
    "dense",
    "bcd",
    "media",
    "platforms",
    "scaling",
    "station",
    "service_stream",
    "service_memory",
    "service_survey",
    "service_pieces",
    "service_stored",
    "service_polls",
    "service_fairness",
)


def main() -> None:
    failed = []
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
    if failed:
        sys.exit(f"Did not run to the end: {', '.join(failed)}")


if __name__ == "__main__":
    main()
