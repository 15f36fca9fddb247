"""A job that the API has validated, as a solver process reads it."""

from typing import Self

from pydantic import model_validator

from autofocus_solver import Job


class AcceptedJob(Job):
    """Its fields are read, and it is not judged again: it runs, whatever the checks and limits have since become."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        return self
