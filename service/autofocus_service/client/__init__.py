"""A client for the service. Importing it loads neither FastAPI nor Celery.

with Client("http://127.0.0.1:8000") as client:
    result = client.solve(job)
"""

from autofocus_service.client.client import Client
from autofocus_service.client.errors import ClientError, JobFailed, Refused, Unreachable, WaitTimeout
from autofocus_service.client.events import JobEvent
from autofocus_service.documents import FrameState, JobState, StationState

__all__ = [
    "Client",
    "ClientError",
    "FrameState",
    "JobEvent",
    "JobFailed",
    "JobState",
    "Refused",
    "StationState",
    "Unreachable",
    "WaitTimeout",
]
