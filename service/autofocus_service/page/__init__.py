"""The page at `/`: static files that drive the public routes from the browser."""

from functools import cache
from pathlib import Path

from fastapi import FastAPI, HTTPException, Response

import autofocus_solver
from autofocus_service.page.formats import formats_module

_STATIC = Path(__file__).parent / "static"
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_EXAMPLES = {
    "points": "antennas off by up to 3.5 wavelengths",
    "stripmap": "a stripmap flight that drifts by 2 wavelengths",
    "handheld": "a hand-held scan of a metal letter",
}
_HEADERS = {
    # Only our own files may run or load, whatever a job's name holds, and no other site may frame the page.
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # an upgrade must never meet the last release's scripts
}


def add_page(app: FastAPI) -> None:
    """Serve the page and its examples. They hold no job's data, so they need no key."""
    files = {path.name: path for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES}

    @app.get("/", include_in_schema=False)
    def page() -> Response:
        return static_file("index.html")

    @app.get("/page/example.npz", include_in_schema=False)
    def example(layout: str = "points") -> Response:
        if layout not in _EXAMPLES:
            raise HTTPException(404)
        return Response(_example_job(layout), media_type="application/x-npz", headers=_HEADERS)

    @app.get("/page/formats.js", include_in_schema=False)
    def formats() -> Response:
        return Response(formats_module(), media_type=_MEDIA_TYPES[".js"], headers=_HEADERS)

    @app.get("/page/{name}", include_in_schema=False)
    def static_file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        return Response(files[name].read_bytes(), media_type=_MEDIA_TYPES[files[name].suffix], headers=_HEADERS)


@cache
def _example_job(layout: str) -> bytes:
    return autofocus_solver.simulate(layout=layout).job.replace(name=f"Example: {_EXAMPLES[layout]}").to_npz()
