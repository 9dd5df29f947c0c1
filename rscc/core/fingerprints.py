"""What a fingerprint holds, and how two of them differ.

A fingerprint maps the path of each part of a problem or a procedure to its text. A large part has a digest,
whose first character says how far it can be trusted.
"""

from __future__ import annotations

import hashlib
import uuid
from typing import Any, NamedTuple

from rscc.core.revisions import JOINT_REVISION

Fingerprint = dict[str, str]

# From the most trusted to the least. The first two are exact, but only the first is as releases before 0.2
# had it. The third covers the insides of a library's object, which may differ for no reason that matters.
DIGEST, EXACT, INSIDES, UNKNOWN = MARKS = ("#", "=", "~", "?")
KIND = "the kind of fingerprint"  # which those releases lack
# A user's file is unchanged if either of its two keys is. Results format 1 began with the first alone.
SOURCE_OF, CODE_OF = "the source of ", "the code of "
PATH = "path number "  # as it is, and from the project's folder. It is unchanged if either is.
ON_FAILURE, VERSION = "on_failure", "version"  # work that was done without one stays valid when it is added
MORE = ".(more)"  # after a part's path: whatever in it has no name, such as a mapping's default
_EMPTY_MAPPING = "#4f53cda18c2baa0c"
_HELD_BY = "the data held by "  # those releases' guess at a library's object
_WRAPPERS = ("simulate_batch.self.", "simulate.self.", "arguments.")


def digest(*parts: Any) -> str:
    """Of text or bytes, end to end."""
    running = hashlib.sha256()
    for part in parts:
        running.update(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
    return DIGEST + running.hexdigest()[:16]


class Comparison(NamedTuple):
    """Phrases for a message.

    Attributes:
        changes: What differs.
        memos: What differs only in that a mapping is empty in one of them. It may be a memo that has filled.
        unknown: What could not be looked into.
        is_released: Whether the older one is from a release before 0.2, so that some parts do not compare.
    """

    changes: list[str]
    memos: list[str]
    unknown: list[str]
    is_released: bool


def compare(old: Fingerprint, new: Fingerprint) -> Comparison:
    """A `version` vouches for whatever is not exact."""
    found, both = Comparison([], [], [], KIND not in old), [*old.items(), *new.items()]
    excused = (EXACT, INSIDES, UNKNOWN) if found.is_released else (INSIDES, UNKNOWN) * (VERSION in new)
    passed_over = tuple(f"{key}." for key, text in new.items() if text.startswith(excused))
    memos = tuple(f"{key}." for key, text in both if text == _EMPTY_MAPPING)
    for key in sorted(dict(both), key=lambda key: (not key.startswith(SOURCE_OF), len(key), key)):
        before, after, name = old.get(key, "absent"), new.get(key, "absent"), _short(key)
        if after.startswith(UNKNOWN) and VERSION not in new:
            found.unknown.append(name)
        if before == after or f"{key}.".startswith(passed_over) or _is_harmless(key, old, new):
            continue
        if key.startswith(PATH):
            name, before, after = "a path", before.partition("\n")[0], after.partition("\n")[0]
        data = "the data in " if key.endswith(("rows", "file_contents")) else ""
        if after.startswith((INSIDES, UNKNOWN)):
            change = f"the data held by {name} changed, or differs in every process"
        elif before.startswith(MARKS) or after.startswith(MARKS):
            change = f"{data}{name} changed"
        else:
            change = f"{name} was {before}, and is now {after}"
        (found.memos if f"{key}.".startswith(memos) and not key.endswith(MORE) else found.changes).append(
            change
        )
    return found._replace(changes=list(dict.fromkeys(found.changes)))


def renewed(old: Fingerprint, new: Fingerprint) -> Fingerprint:
    """What to keep, once the two are accepted as the same. A memo is kept as it first was."""
    if KIND not in old:
        return new | {key: text for key, text in old.items() if key == JOINT_REVISION}
    return old | {k: v for k, v in new.items() if k.startswith((SOURCE_OF, CODE_OF, ON_FAILURE, VERSION))}


def portable(account: Fingerprint) -> Fingerprint:
    """For naming work by. Comments and moving the project change nothing. What is unknown never matches."""
    return {
        key: uuid.uuid4().hex if text.startswith(UNKNOWN) else text.rpartition("\n")[2]
        for key, text in account.items()
        if not key.startswith(SOURCE_OF)
    }


def _is_harmless(key: str, old: Fingerprint, new: Fingerprint) -> bool:
    """Whether a difference in this key does not matter, or is judged elsewhere."""
    if key.startswith(SOURCE_OF):
        code = CODE_OF + key.removeprefix(SOURCE_OF)
        return code in old and old[code] == new.get(code)
    if key.startswith(PATH) and key in old and key in new:
        return not set(old[key].split("\n")).isdisjoint(new[key].split("\n"))
    if key in (ON_FAILURE, VERSION):
        return key not in old
    return key in (JOINT_REVISION, KIND) or key.startswith((CODE_OF, _HELD_BY, PATH))


def _short(key: str) -> str:
    for wrapper in _WRAPPERS:
        key = key.removeprefix(wrapper)
    return key
