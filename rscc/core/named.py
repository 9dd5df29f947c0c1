"""A tuple whose items also have names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self


class NamedValues(tuple[Any, ...]):
    """Its values are had by name, by position and by unpacking."""

    noun: ClassVar[str]  # for what the names are
    positions: Mapping[str, int]

    @classmethod
    def of(cls, values: Iterable[Any], positions: Mapping[str, int]) -> Self:
        made = cls(values)
        made.positions = positions
        return made

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.positions:
            raise KeyError(f"{key!r} is not among the {self.noun}: {', '.join(self.positions)}")
        return super().__getitem__(self.positions[key] if isinstance(key, str) else key)
