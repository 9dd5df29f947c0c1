"""Keeping a revised method's numbers apart from those that an earlier release stored.

Revision 2 is that of the `gp` classifier and of the certificate. A procedure that may use either has it in
its fingerprint. Whether a user's procedure does is known only as it runs.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rscc.core.errors import RunError

REVISION_KEY, REVISION = "the revision of gp and the certificate", "2"
# A user's file is unchanged if either of its two keys is. Results format 1 began with the first alone.
SOURCE_OF, CODE_OF = "the source of ", "the code of "
HELD_BY = "the data held by "  # a library's object; a store that lacks this key cannot be judged by it
ON_FAILURE = "on_failure"  # work that was finished without it had no failure, so it may be added
EMPTY_MAPPING = "#4f53cda18c2baa0c"  # the digest of no keys
_refusing = ContextVar("refusing revised methods", default=False)


def note_revised(method: str) -> None:
    """A revised method calls this first."""
    if _refusing.get():
        raise RunError(cannot_mix(f"this procedure uses {method}, which"))


@contextmanager
def refusing_revised() -> Iterator[None]:
    """A block whose numbers join an earlier release's."""
    token = _refusing.set(True)
    try:
        yield
    finally:
        _refusing.reset(token)


def cannot_mix(subject: str) -> str:
    """The message, with the ways out."""
    return (
        f"{subject} gives other numbers than in the release of rscc that stored its results, and the two "
        "cannot be mixed. Give the procedure a new `name` to keep both, choose another --out, or use "
        "--overwrite to discard the old results."
    )
