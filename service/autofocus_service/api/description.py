"""The OpenAPI description."""

from typing import Any

import numpy as np
from fastapi import FastAPI

from autofocus_service.api.intake.bodies import JSON, NPZ, OTHER_TYPES
from autofocus_service.documents import ProblemDocument
from autofocus_solver import Job

ABOUT = (
    "Focused radar images from antennas whose positions are only roughly known. Submit a job, follow its state, "
    "and fetch its result. A job that got a 202 is never lost. Units are SI. Errors are RFC 9457 problem documents. "
    "An unknown query parameter is refused."
)
_REFERENCE = "#/components/schemas/{model}"


def example_job() -> dict[str, Any]:
    """Three points seen from twelve places on an arc, each stated up to 2 cm from where it was."""
    bearings = np.linspace(-1.2, 1.2, 12)
    stated = np.round(1.5 * np.column_stack([np.sin(bearings), -np.cos(bearings)]), 3)
    true = stated + 0.014 * np.column_stack([np.cos(23 * bearings), np.sin(37 * bearings)])
    targets = np.array([[-0.1, 0.05], [0.12, 0.1], [0.02, -0.12]])
    delays_s = 2 * np.linalg.norm(true[:, None] - targets, axis=-1) / 299_792_458
    echoes = np.exp(-2j * np.pi * np.multiply.outer(delays_s, np.linspace(2e9, 8e9, 32))).sum(axis=1)
    return {
        "name": "three points",
        "geometry": {"transmitters": stated.tolist()},
        "band": {"start_hz": 2e9, "stop_hz": 8e9, "count": 32},
        "measurements": {"real": echoes.real.round(2).tolist(), "imag": echoes.imag.round(2).tolist()},
        "image": {"x_m": [-0.2, 0.2], "y_m": [-0.2, 0.2]},
        "solver": {"max_position_error_m": 0.03},
    }


def complete_description(app: FastAPI) -> None:
    """Add what FastAPI cannot see: we read the body ourselves, and answer errors in our own way."""
    generate = app.openapi

    def describe() -> dict[str, Any]:
        if app.openapi_schema:
            return app.openapi_schema
        description = generate()
        schemas = description["components"]["schemas"]
        for model in (Job, ProblemDocument):
            schema = model.model_json_schema(ref_template=_REFERENCE)
            schemas |= schema.pop("$defs", {}) | {model.__name__: schema}
        body = {
            "required": True,
            "description": "The job as JSON, or as a NumPy .npz whose keys are the leaf names; or a file that the "
            f"parameters make a job of: {'; '.join(each.title for each in OTHER_TYPES.values())}.",
            "content": {
                JSON: {"schema": {"$ref": _REFERENCE.format(model="Job")}, "example": example_job()},
                **{name: {"schema": {"type": "string", "format": "binary"}} for name in (NPZ, *OTHER_TYPES)},
            },
        }
        for path in ("/v1/jobs", "/v1/check"):
            description["paths"][path]["post"]["requestBody"] = body
        description["paths"]["/v1/stations"]["post"]["requestBody"] = {
            "required": True,
            "description": "A job without `measurements`, and with `geometry.receiver_nodes`.",
            "content": {JSON: {"schema": {"type": "object"}}, NPZ: {"schema": {"type": "string", "format": "binary"}}},
        }
        for operations in description["paths"].values():
            for operation in operations.values():
                if "security" in operation:
                    operation["security"].append({})  # a service may have no keys
        return description

    app.openapi = describe  # type: ignore[method-assign]
