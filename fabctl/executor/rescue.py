"""Closing the log of a run whose executor could not."""

from pathlib import Path

from fabctl.errors import LogError
from fabctl.executor.securing import Secured
from fabctl.process.events import Ended, Rescued
from fabctl.process.forecast import label
from fabctl.process.interruptions import left_by_hand
from fabctl.records.header import utc_now
from fabctl.records.reader import RunLog, lines_of
from fabctl.records.writer import LogWriter


def close_log(path: Path, cause: str, secured: Secured, origin_s: float, now_s: float) -> None:
    """The times are on the ports' clock."""
    log = RunLog(path)
    tally = log.account()
    if tally.ended:
        return
    torn = b"".join(lines_of(path, log.chain.size)).decode("utf-8", "replace")
    off = {name: round(at - origin_s, 6) for name, at in secured.off.items()}
    t = max(tally.t, round(now_s - origin_s, 6))
    rescued = Rescued(t, cause, utc_now(), off, torn)
    tally.add(rescued)
    outcome = (
        "not every output could be switched off"
        if secured.unsafe
        else "the outputs were switched off"
    )
    reason = f"{cause} in {label(tally.plan, tally.index)}; {outcome}"
    left_on = secured.left_on | left_by_hand(tally)
    writer = LogWriter(path, log.chain)
    writer.append(rescued)
    writer.append(Ended(t, "interrupted", reason, tally.totals(), left_on, secured.unsafe))
    writer.close()
    if not writer.is_whole:
        raise LogError(f"{path}: the log cannot be written: {writer.error}")
