"""No query parameter passes in silence: one that is unknown, or has no effect, is refused."""

from collections.abc import Iterable

from fastapi import Request
from fastapi.dependencies.models import Dependant
from pydantic import BaseModel

from autofocus_service.api.http.problems import MAX_FAULTS, Problem
from autofocus_service.documents import ProblemFault
from autofocus_solver.errors import shown


def _declared(dependant: Dependant) -> list[str]:
    names = []
    for parameter in dependant.query_params:
        model = parameter.field_info.annotation
        is_model = isinstance(model, type) and issubclass(model, BaseModel)
        names += list(model.model_fields) if is_model else [parameter.alias]  # type: ignore[union-attr]
    return names + [name for inner in dependant.dependencies for name in _declared(inner)]


async def check_parameters(request: Request) -> None:
    """A dependency of every route."""
    if request.scope["query_string"]:
        known = _declared(request.scope["route"].dependant)
        cause = f"is not a parameter of this route, which takes {', '.join(known) or 'none'}"
        refuse_parameters([name for name in request.query_params if name not in known], cause)


def refuse_parameters(names: Iterable[str], cause: str) -> None:
    if faults := [ProblemFault(field=shown(name), index=None, cause=cause) for name in names][:MAX_FAULTS]:
        raise Problem(422, "invalid_request", "; ".join(f"{each.field}: {each.cause}" for each in faults), faults)
