"""A simplified policy, for people."""

from __future__ import annotations

from typing import Any

from rscc.core.amounts import amount
from rscc.core.errors import InputError
from rscc.policy.policy import Policy
from rscc.policy.simplifying import comparison
from rscc.reporting.layouts import plain
from rscc.reporting.text import Table

_ALIKE = 0.01  # of PGS: within this of the best, the plainer form suits better


def format_tree(policy: Policy) -> str:
    """The rules or formulas that `simplify` made, what they should lose, and which form suits best."""
    if not isinstance(policy, Policy) or (table := loss_table(policy)) is None:
        raise InputError("this is no tree, and no formulas. Give what policy.simplify returns.")
    parts = [str(policy.export("rules")), plain(table)]
    if forms := comparison(policy):
        most = max(row["pgs"] for row in forms.values())
        best = next(name for name, row in forms.items() if row["pgs"] >= most - _ALIKE)
        parts.append(
            plain(_table("Formulas against a tree", "Form", forms, f"What suits this policy best: {best}."))
        )
    return "\n\n".join(parts)


def loss_table(policy: Policy) -> Table | None:
    """If it is simplified: a row for each size that was tried, and one for the policy that it came from."""
    note = "These are the fit's own estimates, and no test."
    note += " A missed limit lowers the PGS, and adds no gap." * bool(policy.limits)
    for key, title in (
        ("leaves", "The loss against the number of leaves"),
        ("degree", "The loss of the formulas"),
    ):
        if rows := policy.provenance.get(f"loss_by_{key}"):
            return _table(
                title, key.capitalize(), {str(row[key] or "unsimplified"): row for row in rows}, note
            )
    return None


def _table(title: str, heading: str, rows: dict[str, Any], note: str) -> Table:
    cells = [[name, amount(row["mean_gap"]), f"{row['pgs']:.3f}"] for name, row in rows.items()]
    return Table(title, [heading, "Mean gap", "PGS"], cells, 1, [note])
