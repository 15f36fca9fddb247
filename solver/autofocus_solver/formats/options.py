"""How a file is to be read, where it does not say so itself."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, FiniteFloat, ValidationError

from autofocus_solver.errors import Fault, JobError, shown


def _parted(value: Any) -> Any:
    return value.strip("[]() ").split(",") if isinstance(value, str) else getattr(value, "tolist", lambda: value)()


def _as_word(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


def _as_bounds(rows: Any) -> Any:
    if isinstance(rows, str):
        bounds = [bound.strip() or None for bound in rows.split(":")]
        return (*bounds, None)[:3] if len(bounds) in (2, 3) else rows
    return (rows.start, rows.stop, rows.step) if isinstance(rows, slice | range) else rows


Word = Annotated[str, BeforeValidator(_as_word), Field(max_length=1000)]
Number = Annotated[FiniteFloat, Field(ge=-1e30, le=1e30)]
Count = Annotated[int, Field(ge=1, le=2**31)]
Bounds = Annotated[tuple[int | None, int | None, Count | None], BeforeValidator(_as_bounds)]

PATH_OPTIONS = ("positions", "background", "profile", "antennas")
_FLAGS = {"variables": "var", "columns": "column"}


class ReadOptions(BaseModel):
    """The keywords of `load_job` that are not leaves. Each description finishes the sentence "It must be ..."."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    variables: dict[str, Word] | None = Field(default=None, description="an expression for each leaf")
    channel: Word | None = Field(default=None, description="a channel's name or number")
    rows: Bounds | None = Field(default=None, description="START:STOP or START:STOP:STEP, counted from 0")
    profile: Path | None = Field(default=None, description="a path")
    background: Path | None = Field(default=None, description="a path")
    parameter: Word | None = Field(default=None, description="a trace's name, such as S21")
    sweep: Word | None = Field(default=None, description="a number from 1, mean or all")
    notation: Literal["ri", "ma", "db", "ma-rad", "db-rad"] | None = Field(
        default=None, description="ri, ma, db, ma-rad or db-rad"
    )
    columns: dict[str, Word] | None = Field(default=None, description="a heading or a number for each role")
    decimal: Literal["point", "comma"] | None = Field(default=None, description="point or comma")
    positions: Path | None = Field(default=None, description="a path")
    position_unit: Word | None = Field(default=None, description="a unit of length")
    track: Word | None = Field(default=None, description="the name of a body, a track, a topic or a sheet")
    up: Literal["y", "z"] | None = Field(default=None, description="y or z")
    lever_arm_m: Annotated[tuple[Number, Number, Number], BeforeValidator(_parted)] | None = Field(
        default=None, description="three numbers, in metres"
    )
    time_offset_s: Number | None = Field(default=None, description="a number of seconds")
    row_interval_s: Annotated[Number, Field(gt=0)] | None = Field(
        default=None, description="a number of seconds above 0"
    )
    raster: Annotated[tuple[Count, Count, Number, Number], BeforeValidator(_parted)] | None = Field(
        default=None, description="the numbers of stops along x and y, and then the two steps in metres"
    )
    back_and_forth: bool | None = Field(default=None, description="true or false")
    antennas: Path | None = Field(default=None, description="a path")
    distance: Literal["traces", "header", "track"] | None = Field(default=None, description="traces, header or track")

    @property
    def needs_attitude(self) -> bool:
        return bool(self.lever_arm_m or self.antennas)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """None, False and an empty mapping leave an option out."""
        try:
            return cls.model_validate({name: value for name, value in given.items() if not _is_left_out(value)})
        except ValidationError as error:
            names = dict.fromkeys(str(entry["loc"][0]) for entry in error.errors())
            raise JobError(
                Fault(shown(name), f"must be {cls.model_fields[name].description}") for name in names
            ) from None


def _is_left_out(value: Any) -> bool:
    return value is None or value is False or (isinstance(value, Mapping) and not value)


def flag(option: str) -> str:
    """The option's name on the command line."""
    return "--" + _FLAGS.get(option, option.removesuffix("_m").removesuffix("_s").replace("_", "-"))
