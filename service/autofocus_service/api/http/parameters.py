"""No query parameter passes in silence: one that is unknown, or has no effect, is refused."""

from fastapi import Request, params
from fastapi.dependencies.utils import get_flat_params

from autofocus_service.api.http.problems import naming


async def check_parameters(request: Request) -> None:
    """A dependency of every route."""
    if request.scope["query_string"]:
        declared = get_flat_params(request.scope["route"].dependant)
        known = [each.alias for each in declared if not isinstance(each.field_info, params.Path | params.Header)]
        if unknown := [name for name in request.query_params if name not in known]:
            cause = f"is not a parameter of this route, which takes {', '.join(known) or 'none'}"
            raise naming((name, cause) for name in unknown)
