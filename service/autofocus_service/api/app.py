"""The FastAPI app."""

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline

from autofocus_service.api.description import ABOUT, complete_description
from autofocus_service.api.http.access import Gate
from autofocus_service.api.http.parameters import check_parameters
from autofocus_service.api.http.problems import answer_errors_with_problems
from autofocus_service.api.http.proxies import BehindProxy
from autofocus_service.api.routes import (
    checking,
    events,
    frames,
    jobs,
    operations,
    reimaging,
    results,
    stations,
    submitting,
    tiles,
)
from autofocus_service.page import add_page
from autofocus_store.settings import Settings


def create_app(settings: Settings) -> FastAPI:
    """Set `app.state.backend` before it answers."""
    app = FastAPIOffline(
        title="radar-autofocus",
        version="1",
        description=ABOUT,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.gate = Gate(settings)
    for routes in (submitting, checking, jobs, events, results, tiles, reimaging, stations, frames, operations):
        app.include_router(routes.router, dependencies=[Depends(check_parameters)])
    answer_errors_with_problems(app)
    app.add_middleware(BehindProxy, settings)
    add_page(app)
    complete_description(app)
    return app
