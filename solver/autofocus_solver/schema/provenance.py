"""What made a result."""

import json
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Provenance:
    """The software, the job and the settings that made a result."""

    software_version: str
    job_id: str | None  # the service's
    name: str | None
    labels: dict[str, str]
    input_sha256: str
    settings: dict[str, Any]  # by leaf name, with defaults filled in. A long array stands as its shape
    created_at: str  # when the solve began, in UTC, as RFC 3339

    def to_json(self) -> str:
        """In ASCII, which every format's metadata can hold."""
        return json.dumps(asdict(self))
