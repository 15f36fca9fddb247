"""No query parameter passes in silence. A route refuses one that it does not know, or names it in a header."""

from collections.abc import Iterable
from urllib.parse import quote

from fastapi import Request
from fastapi.dependencies.models import Dependant
from pydantic import BaseModel
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from autofocus_service.api.http.problems import MAX_FAULTS, Problem
from autofocus_service.documents import ProblemFault
from autofocus_solver.errors import shown

IGNORED_HEADER = "Autofocus-Ignored-Parameters"
_IGNORED = "autofocus.ignored_parameters"

# These have always answered whatever else the query held, and programs may count on that. No route is to join them.
_LENIENT_ROUTES = frozenset(
    {"submit_job", "get_job", "cancel_job", "delete_job", "get_input", "get_result", "get_image", "get_kernels"}
    | {"healthz", "readyz", "metrics"}
)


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
        disregard(request, [name for name in request.query_params if name not in known], cause)


def disregard(request: Request, names: Iterable[str], cause: str) -> None:
    """For parameters that will have no effect."""
    request.scope.setdefault(_IGNORED, []).extend((name, cause) for name in names)
    if request.scope["route"].name not in _LENIENT_ROUTES:
        refuse_disregarded(request)


def refuse_disregarded(request: Request) -> None:
    if found := request.scope.pop(_IGNORED, [])[:MAX_FAULTS]:
        faults = [ProblemFault(field=shown(name), index=None, cause=cause) for name, cause in found]
        raise Problem(422, "invalid_request", "; ".join(f"{each.field}: {each.cause}" for each in faults), faults)


class NamingIgnoredParameters:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_names(message: Message) -> None:
            if message["type"] == "http.response.start" and (found := scope.get(_IGNORED)):
                names = (quote(name[:40], safe="") for name, _ in found[:MAX_FAULTS])
                MutableHeaders(scope=message)[IGNORED_HEADER] = ", ".join(names)
            await send(message)

        await self._app(scope, receive, send_with_names if scope.get("query_string") else send)
