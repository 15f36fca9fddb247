"""Measured scans, which are kept outside the project."""

from pathlib import Path

import pytest

SCANS = Path(__file__).parents[3] / "shared" / "data"
needs_scans = pytest.mark.skipif(not SCANS.is_dir(), reason="measured scans are kept in ../shared/data")
