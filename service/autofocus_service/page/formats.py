"""The table of formats, and the choices that go with it, as a JavaScript module."""

import json
from typing import get_args

from autofocus_solver.formats.catalogue import FORMATS, uploadable
from autofocus_solver.pipeline.uploads import UPLOAD_OPTIONS
from autofocus_solver.schema.region import WindowName


def formats_module() -> str:
    formats = [
        {name: getattr(each, name) for name in ("name", "title", "endings", "media_type", "is_map")}
        | {"roles": list(each.handlers), "is_uploadable": each in uploadable()}
        for each in FORMATS.values()
    ]
    constants = {"FORMATS": formats, "UPLOAD_OPTIONS": UPLOAD_OPTIONS, "WINDOWS": get_args(WindowName)}
    return "".join(f"export const {name} = {json.dumps(value)};\n" for name, value in constants.items())
