"""A simplified policy, for people."""

from __future__ import annotations

from rscc.core.errors import InputError
from rscc.policy.policy import Policy
from rscc.reporting.layouts import plain
from rscc.reporting.text import Table


def format_tree(policy: Policy) -> str:
    """The rules of a policy that `simplify` made, and its expected loss against the number of leaves."""
    if not isinstance(policy, Policy) or policy.loss_by_leaves is None:
        raise InputError("this is no tree. Give what policy.simplify returns.")
    return f"{policy.export('rules')!s}\n\n{plain(loss_table(policy))}"


def loss_table(policy: Policy) -> Table:
    """A row for each number of leaves, and one for the policy that the tree came from."""
    return Table(
        title="The loss against the number of leaves",
        header=["Leaves", "Mean gap", "PGS"],
        rows=[
            [str(row["leaves"] or "unsimplified"), f"{row['mean_gap']:#.3g}".rstrip("."), f"{row['pgs']:.3f}"]
            for row in policy.provenance["loss_by_leaves"]
        ],
        names=1,
        notes=[
            "These are the model's estimates, not a certificate."
            + " A missed limit lowers the PGS, and adds no gap." * bool(policy.limits)
        ],
    )
