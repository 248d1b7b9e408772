"""A dive's failures as they are stored: whole in failures.json, and without their tracebacks in summary.json."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bathyscope.failures import COVERAGE_PARTS, Failure
from bathyscope.storage.folder import damaged

CUT_SHORT = "cut short"  # the `ending` of a dive that was never finished


def failures_json(failures: Sequence[Failure]) -> dict[str, Any]:
    return {"failures": [asdict(failure) for failure in failures]}


def with_failures(summary: dict[str, Any], failures: Sequence[Failure]) -> dict[str, Any]:
    lacking = summary["ending"] == CUT_SHORT or any(failure.part in COVERAGE_PARTS for failure in failures)
    return summary | {
        "coverage_complete": not lacking,
        "failures": [
            {key: getattr(each, key) for key in ("part", "words", "frame", "t_ns", "count")} for each in failures
        ],
    }


def failures_in(content: dict[str, Any], path: Path) -> list[Failure]:
    """From either file. A summary that an earlier release wrote lists none."""
    try:
        return [
            Failure(
                str(each["part"]), str(each["words"]), _whole(each["frame"]), _whole(each["t_ns"]), int(each["count"])
            )
            for each in content.get("failures", ())
        ]
    except (KeyError, TypeError, ValueError, OverflowError):
        raise damaged(path) from None


def _whole(number: Any) -> int | None:
    return None if number is None else int(number)
