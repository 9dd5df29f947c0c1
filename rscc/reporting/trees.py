"""A simplified policy, for people."""

from __future__ import annotations

from typing import Any

from rscc.core.amounts import amount
from rscc.core.errors import InputError
from rscc.policy.policy import Policy
from rscc.policy.simplifying import comparison
from rscc.reporting.layouts import plain
from rscc.reporting.text import Table

_MUCH = 0.05  # of PGS: twice the error of its estimate from a few hundred contexts
_ALIKE = 0.01  # of PGS: within this of the best, the plainer form suits better


def format_tree(policy: Policy) -> str:
    """The rules or formulas that `simplify` made, what they should lose, and which form suits best."""
    if not isinstance(policy, Policy) or (table := loss_table(policy)) is None:
        raise InputError("this is no tree, and no formulas. Give what policy.simplify returns.")
    parts, most = [str(policy.export("rules")), plain(table)], 0.0
    if forms := comparison(policy):
        most = max(row["pgs"] for row in forms.values())
        best = next(name for name, row in forms.items() if row["pgs"] >= most - _ALIKE)
        parts.append(
            plain(_table("Formulas against a tree", "Form", forms, f"What suits this policy best: {best}."))
        )
    return "\n\n".join([*parts, *_caution(policy, most)])


def _caution(policy: Policy, others: float) -> list[str]:
    """If it loses much. `others` is the highest PGS of the forms that it was compared with."""
    *_, own, whole = policy.provenance.get("loss_by_leaves") or policy.provenance["loss_by_degree"]
    if own["pgs"] >= whole["pgs"] - _MUCH:
        return []
    bad = "loses delta or more" + ", or breaks a limit," * bool(policy.limits)
    return [
        f"Take care: this {'tree' if 'leaves' in own else 'set of formulas'} {bad} in about "
        f"{1 - own['pgs']:.0%} of contexts, against {1 - whole['pgs']:.0%} before it was simplified. Try "
        f"{'the form that suits best, ' * (others >= own['pgs'] + _MUCH)}a tree with more leaves, or the "
        "policy as it was."
    ]


def loss_table(policy: Policy) -> Table | None:
    """If it is simplified: a row for each size that was tried, and one for the policy that it came from."""
    note = "PGS is the share of contexts with a good selection. These are the fit's estimates, and no test."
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
