"""A certificate, for people and for programs."""

from __future__ import annotations

import json
from typing import Any, Literal

from rscc.core.amounts import amount
from rscc.core.checks import brief, check
from rscc.core.errors import InputError
from rscc.core.visible import visible
from rscc.policy.certificate import Certificate
from rscc.reporting.layouts import plain
from rscc.reporting.text import Table, value_text

Format = Literal["table", "json"]
_MAX_LISTED = 20
_KEYS = (
    "lower_bound", "confidence", "target", "met", "assumes", "problem", "delta", "points", "untested",
    "replications", "out_of_budget", "best_fixed", "gain", "gain_interval", "infeasible", "failed_calls",
    "first_failed_call", "rivals", "rivals_tried", "rivals_possible", "verdict", "undecided",
    "more_replications",
)  # fmt: skip


def format_certificate(certificate: Certificate, *, format: Format = "table") -> str:
    """The bound on PGS, what it cost, and the contexts that failed.

    "table" rounds the bound down and lists the first 20 failures. "json" has everything, at full precision.
    """
    check("format", format, Format)
    if not isinstance(certificate, Certificate):
        raise InputError(f"certificate = {brief(certificate)}: give what rscc.certify returns.")
    if format == "json":
        failed = [
            {"context": dict(zip(certificate.covariates, context, strict=True)), "selection": selection}
            for context, selection in _failures(certificate)
        ]
        said = {"claim": certificate.claim} if certificate.shortlist else {}
        return json.dumps(
            {**{key: getattr(certificate, key) for key in _KEYS}, **said, "failed": failed}, indent=2
        )
    lines = [*filter(None, [certificate.claim, certificate.assumes, worth(certificate)])]
    lines += [f"  {name:<17}{value}" for name, value in facts(certificate).items()]
    return "\n".join(
        [*lines, "", plain(failed_table(certificate))] if _failures(certificate, decided=True) else lines
    )


def worth(certificate: Certificate) -> str:
    """Whether context pays, and by how much; or nothing, for a certificate that does not say."""
    if certificate.gain_interval is None:
        return ""
    (low, high), fixed = certificate.gain_interval, repr(visible(str(certificate.best_fixed)))
    gain = f"{amount(certificate.gain or 0)} per use (from {amount(low)} to {amount(high)})"
    if low > 0:
        by = ", by the fit's estimate" * bool(certificate.shortlist)
        among = " of those that keep best to the limits" * certificate.constrained
        return f"It gains {gain} over always using {fixed}, the best single system{among}{by}."
    if high < 0:
        return f"Context does not pay: always using {fixed} is better. The policy's gain is {gain}."
    verdict = (
        "Context does not pay as much as delta" if high < certificate.delta else "Context is not shown to pay"
    )
    return f"{verdict}: the gain over always using {fixed} is {gain}."


def facts(certificate: Certificate) -> dict[str, str]:
    """What the claim rests on."""
    advice = " (which lower the bound; a higher max_replications may settle them)"
    undecided = {"Left undecided": f"{certificate.untested:,} more, which count as failed"}
    return {
        **({"Problem": visible(certificate.problem)} if certificate.problem else {}),
        "Good selection": f"less than delta = {certificate.delta:.12g} from the best"
        + " on the shortlist" * bool(certificate.shortlist),
        "Contexts tested": f"{certificate.points:,}",
        **(undecided if certificate.untested else {}),
        "Failed": f"{len(certificate.failed) - certificate.undecided:,}",
        **({"None feasible": f"{certificate.infeasible:,} of those"} if certificate.infeasible else {}),
        "Out of budget": f"{certificate.out_of_budget:,}{advice if certificate.out_of_budget else ''}",
        "Replications": f"{certificate.replications:,}",
        **({"Failed calls": f"{certificate.failed_calls:,}"} if certificate.failed_calls else {}),
    }


def failed_table(certificate: Certificate) -> Table:
    """The first contexts that failed, each with the policy's selection."""
    failures = _failures(certificate, decided=True)
    more = len(failures) - _MAX_LISTED
    return Table(
        title="Contexts where the selection was not shown to be good",
        header=["Selection", *certificate.covariates],
        rows=[[label, *map(value_text, context)] for context, label in failures[:_MAX_LISTED]],
        names=1,
        notes=[f"And {more:,} more. The certificate's JSON format lists them all."] if more > 0 else [],
    )


def _failures(certificate: Certificate, *, decided: bool = False) -> list[tuple[list[Any], str]]:
    listed = list(zip(certificate.failed.tolist(), certificate.failed_selections, strict=True))
    return listed[: len(listed) - certificate.undecided * decided]
