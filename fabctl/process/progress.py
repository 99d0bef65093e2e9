"""How far one step has got."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Progress:
    """In this run, and in those that it resumes."""

    start_s: float = 0.0
    duration_s: float = 0.0
    charge_C: float = 0.0
    estimated_C: float = 0.0  # the part of the charge that was not measured
    error_C: float | None = 0.0
    on_s: float = 0.0
    milled_s: float = 0.0
    period: int = 0  # the mill's latest run period
    rate_degC_min: float | None = None  # that a ramp set out with
    held_s: float = 0.0
    waited_s: float = 0.0  # of the present purge, rest or wait
    peak_degC: float | None = None
    confirmed: bool = False
    recorded: dict[str, str] = field(default_factory=dict)
