"""Reconciling the study that a store holds with the study that is about to be run."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rscc.core.errors import InputError
from rscc.core.fingerprints import Fingerprint, renewed

Record = dict[str, Any]
# Given "problem" or "procedure", its name, and its stored and present fingerprints: why it is not the same.
Judge = Callable[[str, str, Fingerprint, Fingerprint], list[str]]
_FIXED = ("seed", "test_points", "keep_selections")
_MAX_LISTED = 6


def merged(path: Path, stored: Record, wanted: Record, judge: Judge) -> Record:
    """The store's study, grown to hold the wanted one. Nothing is dropped, and nothing moves."""
    changes = [
        f"{key} was {stored[key]}, and is now {wanted[key]}" for key in _FIXED if stored[key] != wanted[key]
    ]
    record = {**wanted, "macroreplications": max(stored["macroreplications"], wanted["macroreplications"])}
    for kind in ("problem", "procedure"):
        entries = {entry["name"]: entry for entry in stored[f"{kind}s"]}
        for entry in wanted[f"{kind}s"]:
            old = entries.get(entry["name"], entry)
            before, now = old["fingerprint"], entry["fingerprint"]
            if old is not entry and not changes:
                changes += [
                    f"{kind} {entry['name']!r}: {each}" for each in judge(kind, entry["name"], before, now)
                ]
            entries[entry["name"]] = {
                **old,
                **{key: entry[key] for key in ("table", "may_fail") if key in entry},
                "fingerprint": renewed(before, now),
            }
        record[f"{kind}s"] = list(entries.values())
    if changes:
        raise _different_study(path, changes)
    published = {**stored["published"], **wanted["published"]}
    return {**record, "published": published}


def _different_study(path: Path, changes: list[str]) -> InputError:
    """The refusal to add to a store."""
    more = [f"and {len(changes) - _MAX_LISTED} more"] if len(changes) > _MAX_LISTED else []
    listed = "".join(f"\n  {change}" for change in changes[:_MAX_LISTED] + more)
    return InputError(
        f"{path} holds results of a different study, or of one that cannot be shown to be the same:{listed}\n"
        "Undo the change, choose another --out, or use --overwrite to discard those results."
    )
