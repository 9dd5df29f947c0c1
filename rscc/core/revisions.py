"""Keeping a revised method's numbers apart from those that an earlier release stored.

Each method has a revision, which rises whenever its numbers change. A store records them all for each
procedure. Which methods a procedure uses is certain only as it runs, so each method says so first.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from rscc.core.errors import RunError

GP_CLASSIFIER, ADAPTIVE_FIT, CERTIFICATE = "the gp classifier", "the adaptive fit", "the certificate"
SKEWED_DISTANCES = "the distance between heavy-tailed covariates"
GRID_FIT, SHORTLIST = "the adaptive fit on a grid", "a shortlist of rivals"
LIMITED_FIT = "the adaptive fit with limits"
# rscc's own procedures use each of these only on a problem whose record has that key.
ONLY_WITH = {GRID_FIT: "decisions", SHORTLIST: "decisions", LIMITED_FIT: "constraints"}
REVISIONS = {
    GP_CLASSIFIER: 3,
    ADAPTIVE_FIT: 2,
    CERTIFICATE: 3,
    SKEWED_DISTANCES: 2,
    GRID_FIT: 3,
    SHORTLIST: 2,
    LIMITED_FIT: 2,
}
# In a store that records no revisions, each was 1; but two were 2 if a fingerprint has this key.
JOINT_REVISION = "the revision of gp and the certificate"

_refused: ContextVar[Set[str]] = ContextVar("revised methods that are refused", default=frozenset())


def note_revised(method: str) -> None:
    """A method of `REVISIONS` calls this first."""
    if method in _refused.get():
        raise RunError(cannot_mix(f"this procedure uses {method}, which"))


def revisions_of(entry: Mapping[str, Any]) -> dict[str, int]:
    """Each method's, when a store recorded this procedure."""
    joint = dict.fromkeys((GP_CLASSIFIER, CERTIFICATE), 2) if JOINT_REVISION in entry["fingerprint"] else {}
    return {**dict.fromkeys(REVISIONS, 1), **entry.get("revisions", joint)}


def revised_since(entry: Mapping[str, Any]) -> set[str]:
    """The methods whose numbers have changed since then."""
    return {method for method, _ in REVISIONS.items() - revisions_of(entry).items()}


@contextmanager
def refusing(methods: Set[str]) -> Iterator[None]:
    """A block whose numbers join an earlier release's, and so must not come from these methods."""
    token = _refused.set(methods)
    try:
        yield
    finally:
        _refused.reset(token)


def cannot_mix(subject: str, options: str = "--redo with its name") -> str:
    """The message, with the ways out."""
    return (
        f"{subject} gives other numbers than in the release of rscc that stored its results, and the two "
        f"cannot be mixed. To compute the procedure again, and keep the rest, add {options}\nOr give it a "
        "new `name` to keep both, choose another --out, or use --overwrite to discard all the old results."
    )
