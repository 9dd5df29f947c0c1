"""What is believed of a list of systems before their values are seen.

    yᵢⱼ = fⱼ(xᵢ) + uᵢ + noise,      fⱼ ~ GP(offsetⱼ + slopesⱼᵀx, amplitudeⱼ²·k), independently for each j.

uᵢ is the offset that all systems share at design point i. It is 0 unless the offsets are *free*. Each is then
an unknown constant, so that only differences within a design point count. That removes common random numbers,
and any trend that all systems follow. A lone logged run would then say nothing, so its offset is a `Trend`.
"""

from __future__ import annotations

from dataclasses import dataclass

from rscc.core.arrays import Floats
from rscc.surrogates.kernel import Kernel


@dataclass(frozen=True, eq=False)
class Trend:
    """u ~ GP(mean, variance·kernel)."""

    kernel: Kernel
    mean: float
    variance: float


@dataclass(frozen=True, eq=False)
class Prior:
    """Its fields are part of the policy format.

    Attributes:
        kernel: k.
        offsets: For each system.
        amplitudes: For each system.
        free_levels: Whether only differences count.
        compression: The scale from which values are compressed, or None.
        slopes: Only for an output that has no noise and lies on planes, which are then all there is: a row
            for each system, on the covariates in their own units.
        logged_noise: How much more variance a logged run has than the repeated runs suggest.
        trend: The offset of lone logged runs, if there are any and the offsets are free.
    """

    kernel: Kernel
    offsets: Floats
    amplitudes: Floats
    free_levels: bool
    compression: float | None = None
    slopes: Floats | None = None
    logged_noise: float = 1.0
    trend: Trend | None = None
