"""Making, listing and deleting stations."""

import logging
from collections import Counter
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from autofocus_service.api.caller import Caller, TheCaller
from autofocus_service.api.http.problems import Problem, documented
from autofocus_service.api.intake.bodies import JSON, NPZ, Body, media_type_of, received
from autofocus_service.api.intake.calibrations import CalibrationId, Source, find_calibration
from autofocus_service.api.intake.caps import Caps
from autofocus_service.api.intake.intake import facts_of, limits_of, with_job
from autofocus_service.api.push.callbacks import CallbackUrl, allowed
from autofocus_service.api.routes.submitting import IdempotencyKey, Name, Priority, fingerprint_of
from autofocus_service.api.stations.templates import Template, trial_job
from autofocus_service.api.subprocesses import Run
from autofocus_service.documents import LatestFrame, StationList, StationState
from autofocus_solver import Job
from autofocus_store.errors import NoSuchStation
from autofocus_store.files.arrays import Arrays
from autofocus_store.settings import DAY_S, PREFIX, Settings
from autofocus_store.stations.calibrations import calibrated
from autofocus_store.stations.stations import Station, StationPlan

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/stations", tags=["stations"], responses=documented(401, 403, 422, 429, 503))

StationId = Annotated[str, Path(alias="id", description="From the answer that made the station.")]


class StationOptions(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    name: Name = None
    deadline_s: float = Field(5, gt=0, le=DAY_S, description="How long a frame waits for nodes after its first part.")
    keep_s: float = Field(3600, gt=0, description="How long a frame's job is kept. The service's own time caps it.")
    keep_images: int = Field(60, ge=0, le=10**6, description="How many of the newest frames keep images and kernels.")
    max_waiting: int = Field(
        100,
        ge=0,
        le=10**6,
        description="How many frames may wait before the oldest is skipped. 0 solves all, in order.",
    )
    samples: int | None = Field(
        None, ge=1, le=2**31 - 1, description="In a row. Needed where rows are samples in time."
    )
    priority: Priority = 0
    callback_url: CallbackUrl = None
    calibration: CalibrationId = None


@router.post(
    "", status_code=201, summary="Make a station", responses=documented(400, 404, 408, 409, 410, 413, 415, 507)
)
async def make_station(
    response: Response,
    caller: TheCaller,
    options: Annotated[StationOptions, Query()],
    idempotency_key: IdempotencyKey = None,
) -> StationState:
    options.callback_url = allowed(options.callback_url, caller.settings)
    async with received(caller, media_type_of(caller.request, (JSON, NPZ))) as body:
        state = await caller.with_helper(_make, caller, body, options, idempotency_key)
    response.headers["Location"] = f"{caller.request.scope['root_path']}/v1/stations/{state.id}"
    return state


@router.get("", summary="List stations, newest first")
async def list_stations(caller: TheCaller) -> StationList:
    def states() -> list[StationState]:
        return [_state_of(caller, station) for station in caller.store.stations.newest(caller.owner)]

    return StationList(stations=await caller.quickly(states))


@router.get("/{id}", summary="A station, its latest frame and its nodes' health", responses=documented(404))
async def get_station(caller: TheCaller, station_id: StationId) -> StationState:
    return await caller.quickly(lambda: _state_of(caller, find_station(caller, station_id)))


@router.delete("/{id}", status_code=204, summary="Remove a station", responses=documented(404, 507))
async def delete_station(caller: TheCaller, station_id: StationId) -> None:
    await caller.quickly(lambda: caller.store.stations.delete(find_station(caller, station_id).id))
    log.info("station deleted", extra={"station": station_id})


def find_station(caller: Caller, station_id: str) -> Station:
    if station_id.isalnum() and (station := caller.store.stations.find(caller.owner, station_id)):
        return station
    raise NoSuchStation


def _make(run: Run, caller: Caller, body: Body, options: StationOptions, key: str | None) -> StationState:
    stations, settings, owner = caller.store.stations, caller.settings, caller.owner
    fingerprint = fingerprint_of(body, **options.model_dump(exclude_unset=True)) if key else None
    if (station := stations.replay(owner, key, fingerprint)) is None:
        source = find_calibration(caller, options.calibration) if options.calibration else None
        caps = Caps.of(settings, body.size, is_whole=False)
        read = partial(trial_job, is_json=body.media_type == JSON, samples=options.samples, limits=limits_of(settings))
        facts, template, calibration = with_job(run, body, caps, read, partial(_check, settings, options.name, source))
        plan = options.model_dump() | facts
        plan |= {"keep_s": min(options.keep_s, settings.keep_s), "calibration": source and source.job_id}
        station = stations.add(StationPlan(owner, key, fingerprint, **plan), template, calibration)
        log.info("station made", extra={"station": station.id})
    return _state_of(caller, station)


def _check(
    settings: Settings, name: str | None, source: Source | None, arrays: Arrays, job: Job
) -> tuple[dict[str, Any], bytes, bytes | None]:
    """What the station's record must keep, its template and its calibration."""
    if job.name is None and name:
        job = job.replace(name=name, limits=limits_of(settings))
    if calibration := source.read(arrays) if source else None:
        calibrated(job, calibration, limits_of(settings))  # for its refusal
    template = Template.of(job)
    nodes, samples = Counter(template.receiving_nodes.tolist()), template.samples
    if job.measurements.itemsize * max(nodes.values()) * samples > settings.max_part_bytes:
        detail = f"A node's rows would be over the limit of {settings.max_part_bytes} bytes ({PREFIX}MAX_PART_BYTES)."
        raise Problem(422, "over_limit", detail)
    return facts_of(job) | {"nodes": dict(nodes), "samples": samples}, template.to_npz(), calibration


def _warnings(station: Station, settings: Settings) -> list[str]:
    if station.callback_url is None or station.keep_s >= settings.webhook_patience_s:
        return []
    return [
        f"A frame's input and result are kept for {station.keep_s:g} s, but its webhook is tried for "
        f"{settings.webhook_patience_s:g} s. After a longer outage than the first, the receiver hears of frames that "
        "it can no longer fetch. Raise keep_s if it needs them all."
    ]


def _state_of(caller: Caller, station: Station) -> StationState:
    activity = caller.store.stations.activity(station.id, station.nodes)
    nodes = [asdict(activity.health[node]) | {"node": node, "rows": rows} for node, rows in station.nodes.items()]
    latest = activity.latest and LatestFrame(frame=activity.latest[0], job_id=activity.latest[1])
    now = {"nodes": nodes, "latest": latest, "warnings": _warnings(station, caller.settings)}
    return StationState.model_validate(vars(station) | vars(activity) | now)
