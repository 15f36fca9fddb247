"""The readers word their advice for the command line. An upload's sender has this API's parameters instead."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from autofocus_solver import Job, JobError

_PARAMETERS = {"x": "x_m", "y": "y_m", "z": "z_m", "z-range": "z_m", "pixel": "pixel_m"}
_PARAMETERS |= {name: name for name in ("set", "var", "rows", "channel", "raster", "window")}
_FLAG = re.compile(
    r"(?P<command>autofocus convert [^.;]*)"  # whose flags are rightly its own
    r"|(?<![^\s(])--(?P<flag>[a-z][a-z-]*)(?: '(?P<quoted>[^']+)'| (?P<value>\w+=\S+|[A-Z\d][\w:]*(?: [A-Z\d]+\b)*))?"
)


def _reworded(found: re.Match[str]) -> str:
    if found["command"]:
        return found[0]
    if found["flag"] == "back-and-forth":
        return "back_and_forth=true"
    if (name := _PARAMETERS.get(found["flag"])) is None:
        return f"autofocus convert {found[0]}"
    value = found["quoted"] or (found["value"] or "").replace(" ", ",")
    return f"{name}={value}" if value else name


def for_an_upload(text: str, file_name: str = "") -> str:
    """The file's name is the user's text, and stays as it is."""
    parts = text.split(file_name) if "--" in file_name else [text]
    return file_name.join(_FLAG.sub(_reworded, part.replace("--z or --z-range", "--z")) for part in parts)


def worded_for_an_upload(read: Callable[[], Job], file_name: str) -> Job:
    """What `read` returns or raises, with the advice reworded in its refusal, its warnings and its notes."""
    reword = partial(for_an_upload, file_name=file_name)
    try:
        job = read()
    except JobError as error:
        raise JobError(replace(fault, cause=reword(fault.cause)) for fault in error.faults) from None
    job = job.model_copy(update={"conversion_warnings": job.conversion_warnings and reword(job.conversion_warnings)})
    job._notes = tuple(map(reword, job._notes))
    return job
