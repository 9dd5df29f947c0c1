"""Reconciling the study that a store holds with the study that is about to be run."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rscc.core.errors import InputError
from rscc.core.revisions import CODE_OF, EMPTY_MAPPING, HELD_BY, JOINT_REVISION, ON_FAILURE, SOURCE_OF

Record = dict[str, Any]
_FIXED = ("seed", "test_points", "keep_selections")
_MAX_LISTED = 6
_WRAPPERS = ("simulate_batch.self.", "simulate.self.", "arguments.")


def merged(path: Path, stored: Record, wanted: Record, repeats: Callable[[str], bool]) -> Record:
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
            found = _changes(before, now)
            if (
                found
                and kind == "problem"
                and not _changes(*_less_memos(before, now))
                and repeats(entry["name"])
            ):
                found = []
            changes += [f"{kind} {entry['name']!r}: {change}" for change in found]
            # A cap may have changed, and so may comments and the treatment of failures.
            renewed = {
                k: v for k, v in now.items() if k.startswith((SOURCE_OF, CODE_OF, HELD_BY)) or k == ON_FAILURE
            }
            entries[entry["name"]] = {
                **old,
                **{key: entry[key] for key in ("table", "may_fail") if key in entry},
                "fingerprint": before | renewed,
            }
        record[f"{kind}s"] = list(entries.values())
    if changes:
        raise different_study(path, changes)
    published = {**stored["published"], **wanted["published"]}
    return {**record, "published": published}


def different_study(path: Path, changes: list[str]) -> InputError:
    """The refusal to add to a store."""
    more = [f"and {len(changes) - _MAX_LISTED} more"] if len(changes) > _MAX_LISTED else []
    listed = "".join(f"\n  {change}" for change in changes[:_MAX_LISTED] + more)
    return InputError(
        f"{path} holds results of a different study, and they cannot be mixed:{listed}\n"
        "Undo the change, choose another --out, or use --overwrite to discard those results."
    )


def _less_memos(*accounts: dict[str, str]) -> list[dict[str, str]]:
    """The accounts without any of the user's mappings that is empty in one of them."""
    memos = tuple(f"{key}." for account in accounts for key, text in account.items() if text == EMPTY_MAPPING)
    return [
        {k: v for k, v in account.items() if not f"{k.removeprefix(HELD_BY)}.".startswith(memos)}
        for account in accounts
    ]


def _changes(old: dict[str, str], new: dict[str, str]) -> list[str]:
    changes = []
    for key in sorted(
        old.keys() | new.keys(), key=lambda key: (not key.startswith(SOURCE_OF), len(key), key)
    ):
        before, after = old.get(key, "absent"), new.get(key, "absent")
        if before != after and not _is_excused(key, old, new):
            for wrapper in _WRAPPERS:
                key = key.removeprefix(wrapper).replace(HELD_BY + wrapper, HELD_BY)
            data = "the data in " if key.endswith(("rows", "file_contents")) else ""
            digests = before.startswith("#") or after.startswith("#")
            changes.append(f"{data}{key} changed" if digests else f"{key} was {before}, and is now {after}")
    return list(dict.fromkeys(changes))


def _is_excused(key: str, old: dict[str, str], new: dict[str, str]) -> bool:
    """Whether a difference in this key is harmless, or is judged elsewhere."""
    if key.startswith(SOURCE_OF):
        code = CODE_OF + key.removeprefix(SOURCE_OF)
        return code in old and old[code] == new.get(code)
    if key.startswith(HELD_BY):
        return key not in old or key not in new
    if key == ON_FAILURE:
        return key not in old
    return key == JOINT_REVISION or key.startswith(CODE_OF)
