"""What a report says about a policy."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import combinations

from rscc.policy.policy import Policy
from rscc.reporting import certificates
from rscc.reporting.pictures.regions import decision_regions
from rscc.reporting.sections import Block, Picture, Section, as_text, software
from rscc.reporting.text import Table, counted, number, value_text

_ROWS = 200  # design points
_COLUMNS = 12  # covariates, and systems
_SLICED = 3  # covariates, of which every pair is drawn
_NOT_CERTIFIED = "NOT certified: the budget ended before a certificate passed. This is the best policy found."
_WORDS = {"delta": "δ", "macrorep": "Macroreplication", "procedure_name": "Name in the study"}


def policy_section(policy: Policy, name: str) -> Section:
    """The decision regions, certificate, database and provenance of this policy."""
    counts = {
        "system": len(policy.systems),
        "covariate": len(policy.covariates),
        "design point": len(policy.database.points),
        "replication": policy.replications,
    }
    subtitle = ", ".join(counted(count, noun) for noun, count in counts.items())
    return Section(
        name,
        f"A {'certified ' if policy.certified else ''}policy: {subtitle}",
        _NOT_CERTIFIED if policy.certified is False else "",
        [_regions(policy), *_certificate(policy), _database(policy), _provenance(policy)],
    )


def _regions(policy: Policy) -> Block:
    names = policy.covariates[:_SLICED]
    text = "The system that the policy selects in each context, over the range that it was fitted for."
    if len(names) > 2:
        text += (
            f" These slices are through the first {_SLICED} covariates; rscc.plots draws any "
            "other. A design point lies off the slice, so its winner can differ from the region beneath it."
        )
    pictures = [
        Picture(" ".join(["decision-regions", *shown]), partial(decision_regions, policy, covariates=shown))
        for shown in combinations(names, min(2, len(names)))
    ]
    return Block("Decision regions", text, pictures=pictures)


def _certificate(policy: Policy) -> Iterator[Block]:
    if certificate := policy.certificate:
        table = certificates.failed_table(certificate) if len(certificate.failed) else None
        facts = certificates.facts(certificate)
        if policy.earlier_certificates:
            facts["Earlier certificates"] = " ".join(map(certificates.claim, policy.earlier_certificates))
        yield Block("Certificate", f"{certificates.claim(certificate)} {certificate.assumes}", facts, table)


def _database(policy: Policy) -> Block:
    database = policy.database
    rows = [
        [
            policy.systems[database.winners[i]],
            *map(value_text, policy.coding.values(database.points[i])[:_COLUMNS]),
            f"{database.counts[i].sum():,}",
            *(number(mean, ".6g") for mean in database.means[i, :_COLUMNS]),
        ]
        for i in range(min(_ROWS, len(database.points)))
    ]
    means = [f"Mean of {system}" for system in policy.systems[:_COLUMNS]]
    limits = {
        "design points": (_ROWS, len(database.points)),
        "covariates": (_COLUMNS, len(policy.covariates)),
        "systems": (_COLUMNS, len(policy.systems)),
    }
    notes = [
        f"Only the first {most} of {count:,} {things} are listed. policy.database has them all."
        for things, (most, count) in limits.items()
        if count > most
    ]
    table = Table("", ["Winner", *policy.covariates[:_COLUMNS], "Replications", *means], rows, 1, notes)
    better = "Smaller" if database.minimize else "Larger"
    return Block(
        "Database", f"The winner and the sample means at each design point. {better} is better.", table=table
    )


def _provenance(policy: Policy) -> Block:
    facts = {
        _WORDS.get(key, key.capitalize()): as_text(value)
        for key, value in policy.provenance.items()
        if key != "versions"
    }
    if "versions" in policy.provenance:
        facts["Software"] = software(policy.provenance["versions"])
    return Block("Provenance", "" if facts else "None was recorded.", facts)
