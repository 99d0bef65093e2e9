"""When a job is due. Instants are Unix times; only people's words have time zones."""

import re
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from cronsim import CronSim, CronSimError
from tzlocal import get_localzone_name

from fabctl.errors import InputError, nearest, quoted

_CLOCK = re.compile(r"(?i)(tomorrow\s+)?(\d{1,2}):(\d\d)(?::(\d\d))?\s*([ap]m)?")
_DATED = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")


def zone_named(name: str | None) -> ZoneInfo:
    try:
        return ZoneInfo(name or get_localzone_name() or "")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        if name is None:
            raise InputError(
                "this PC's time zone is not known; add --tz, such as Europe/Berlin"
            ) from None
        near = nearest(name, (each for each in available_timezones() if "/" in each))
        remedy = f'did you mean "{near}"?' if near else "write a name such as Europe/Berlin"
        raise InputError(f"--tz {quoted(name)}: there is no such time zone; {remedy}") from None


def moment(text: str, zone: ZoneInfo, now_s: float) -> float:
    """`05:00` is the next such time. A time that the clocks skip or repeat is refused."""
    try:
        local = _parse(text.strip(), datetime.fromtimestamp(now_s, zone))
        first, second = (
            local if local.tzinfo else local.replace(tzinfo=zone, fold=fold) for fold in (0, 1)
        )
        first_s, second_s = first.timestamp(), second.timestamp()
    except (ValueError, OverflowError):
        raise InputError(
            f'--at {quoted(text)}: write 05:00, "tomorrow 05:00" or "2026-01-31 05:00"'
        ) from None
    if first_s > second_s:
        raise InputError(
            f"--at {quoted(text)}: that time does not exist in {zone}, where the clocks go "
            "forward; choose another"
        )
    if first_s < second_s:
        raise InputError(
            f"--at {quoted(text)}: that time comes twice in {zone}, where the clocks go back; "
            f"write {first.isoformat()} or {second.isoformat()}"
        )
    if first_s < now_s - 60:
        raise InputError(f"--at {quoted(text)}: that time has passed")
    if first_s > now_s + 1e9:
        raise InputError(f"--at {quoted(text)}: that is decades away; check the year")
    return first_s


def _parse(text: str, now: datetime) -> datetime:
    if _DATED.fullmatch(text):
        return datetime.fromisoformat(text)
    if not (clock := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    tomorrow, hour, minute, second, half = clock.groups()
    if half and not 1 <= int(hour) <= 12:
        raise ValueError(text)
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    wall = time(hours, int(minute), int(second or 0))
    return datetime.combine(now.date() + timedelta(days=bool(tomorrow) or wall <= now.time()), wall)


def next_occurrence(cron: str, zone: ZoneInfo, after_s: float) -> float:
    """As in Debian's cron, a time that the clocks skip runs just after; one they repeat, once."""
    try:
        occurrences = CronSim(cron, datetime.fromtimestamp(after_s, zone))
        return next(due_s for each in occurrences if (due_s := each.timestamp()) > after_s)
    except (CronSimError, StopIteration) as error:
        cause = str(error).lower() or "it never comes"
        raise InputError(
            f"--cron {quoted(cron)}: {cause}; write minute, hour, day, month and weekday, as "
            'in "0 5 * * MON-FRI"'
        ) from None


def iso(instant_s: float, zone: str | None = None) -> str:
    return datetime.fromtimestamp(instant_s, ZoneInfo(zone) if zone else UTC).isoformat(
        timespec="seconds"
    )
