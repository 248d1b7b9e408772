"""What a dive's failures do to its verdict, and the report of a dive whose own report cannot be made."""

from collections.abc import Sequence
from dataclasses import replace
from html import escape

from bathyscope.failures import SURVEY, Failure
from bathyscope.report.verdict import SiteVerdict


def doubted(verdict: SiteVerdict, failures: Sequence[Failure]) -> SiteVerdict:
    """A failed survey only leaves ground out, so a drawn area that is done is done. Any other answer is less sure."""
    if verdict.answer == "yes" or all(failure.part != SURVEY.name for failure in failures):
        return verdict
    doubt = "the survey failed, so the map may lack ground"
    return replace(
        verdict, answer="no" if verdict.answer == "no" else "unknown", grounds=f"{verdict.grounds} · {doubt}"
    )


def caution(failure: Failure) -> str:
    """A sentence for the report."""
    when = "Before the first frame" if failure.frame is None else f"At frame {failure.frame}"
    again = f" It failed {failure.count} times." if failure.count > 1 else ""
    return f"{when} {failure.words}.{again}"


def plain_report(name: str, failures: Sequence[Failure]) -> bytes:
    """It depends on nothing that may be what failed."""
    cautions = "".join(f"<p>{escape(caution(failure))}</p>" for failure in failures)
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{escape(name)} · Bathyscope</title>'
        f"<h1>{escape(name)}</h1><p>Is the site covered? <strong>Unknown</strong>: the report could not be made.</p>"
        f"{cautions}<p>failures.json has the details. <code>bathyscope run</code> maps this folder again.</p></html>"
    ).encode(errors="replace")
