"""Showing a user's text so that nothing in it can move the cursor, or break a line."""

from __future__ import annotations

import re

# Control characters, line separators, marks that reverse the text's direction, and invalid code points.
_UNSHOWABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(text: str) -> str:
    r"""The text on one line, with each control character spelt out, as in `\x1b`."""
    return _UNSHOWABLE.sub(lambda match: spelt_out(match[0]), text)


def spelt_out(text: str) -> str:
    """The text in ASCII, with Python's escapes."""
    return text.encode("unicode_escape").decode()
