"""A tree, in the forms that need no Python."""

from __future__ import annotations

from typing import Any, Literal

from rscc.core.errors import InputError
from rscc.policy.exports import excel, rules, sql
from rscc.simplification.tree import Tree

Format = Literal["sql", "excel", "rules"]


def exported(policy: Any, format: Format) -> str | bytes:
    """Text, or the bytes of a workbook."""
    if not isinstance(policy.rule, Tree):
        raise InputError(
            "only a tree can be exported, and this policy is not one. Make one with `rscc simplify POLICY -o "
            "simple.zarr`, or policy.simplify() in Python, and certify that."
        )
    parts, lacking = (policy.rule, policy.coding, policy.systems), policy.provenance.get("infeasible", 0)
    caution = [
        f"In about {lacking:.1%} of contexts no system meets the limits, and the choice is only the closest."
    ] * bool(lacking)
    if format == "sql":
        return sql.sql_text(*parts)
    if format == "rules":
        return "\n".join([rules.rules_text(*parts), *caution])
    certificate = policy.certificate
    tested = [certificate.claim, certificate.assumes] if certificate else ["It has no certificate."]
    return excel.workbook(*parts, tested + caution)
