"""A job's state in words and as an exit code."""

from __future__ import annotations

from typing import TYPE_CHECKING

from autofocus_service.cli.outcomes import Exit, Report

if TYPE_CHECKING:
    from autofocus_service.client import JobState


def describe_verdict(
    verdict: str | None, focus: float | None, low: float | None = None, high: float | None = None
) -> str:
    words = "focused" if verdict == "focused" else f"NOT focused; {verdict}"
    interval = "" if low is None or high is None else f" ({low:.2f} to {high:.2f})"
    return words if focus is None else f"{words}; focus {focus:.2f}{interval}"


def _describe(state: JobState) -> str:
    if state.status == "succeeded":
        return describe_verdict(state.verdict, None)
    return f"running {state.progress.fraction:.0%}" if state.status == "running" else state.status


def state_report(state: JobState, subject: str | None = None) -> Report:
    line = f"{subject or state.id}: {_describe(state)}"
    if state.status == "succeeded":
        exit_code = Exit.OK if state.focused else Exit.NOT_FOCUSED
    elif state.status in ("queued", "running"):
        exit_code = Exit.UNFINISHED
        line += f", {state.progress.stage}" if state.status == "running" else ""
    else:
        exit_code = Exit.FAILED
        line += f": {state.error.message}" if state.error else ""
    return Report(exit_code, state.model_dump(mode="json"), [line])


def list_row(state: JobState) -> tuple[str, ...]:
    sent = f"{state.created_at.astimezone():%Y-%m-%d %H:%M:%S}"
    labels = " ".join(f"{key}={value}" for key, value in state.labels.items())
    outcome = describe_verdict(state.verdict, state.focus_estimate) if state.status == "succeeded" else _describe(state)
    return state.id, outcome, sent, state.method, state.name or "", labels
