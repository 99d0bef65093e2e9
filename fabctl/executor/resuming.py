"""Working out what an unfinished run still owes, so that a new run can continue it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from fabctl.errors import InputError
from fabctl.executor.replay import replay
from fabctl.process import faraday, interruptions
from fabctl.process.commands import Drive
from fabctl.process.forecast import describe, label, mill_periods
from fabctl.process.progress import Progress
from fabctl.process.tally import Resumed, Tally
from fabctl.recipe.plan import Deposit, Gas, Hold, Manual, Mill, Plan, Wait
from fabctl.recipe.quantities import show_duration
from fabctl.records.header import Header
from fabctl.records.liveness import is_live
from fabctl.records.reader import RunLog, lines_of


@dataclass(frozen=True)
class Doubt:
    """Nobody saw the source go off. It ran on after the last record for between 0 and `most_s`."""

    step: int
    current_A: float
    most_s: float
    last_seen: datetime


class Unfinished:
    def __init__(self, path: Path) -> None:
        if is_live(path):
            raise InputError(
                f"run {path.stem} is still going; if it is paused, use `fabctl continue`"
            )
        self.log = RunLog(path)
        replay(self.log)  # a log that does not hold up says nothing reliable about what is owed
        self._tally = tally = self.log.tally
        if tally.state == "completed":
            raise InputError(f"run {path.stem} was completed; there is nothing to resume")
        self.check_not_resumed()
        self.doubt = _doubt(tally, self.log.header)

    def bench_name(self) -> str:
        """The bench file is read afresh: its addresses and limits may have been put right."""
        path = Path(self.log.header.bench_file)
        return str(path) if path.is_file() else path.stem

    def check_not_resumed(self) -> None:
        run_id = self.log.header.run_id
        mark = f'"resumes":{{"run_id":"{run_id}"'.encode()
        for other in self.log.path.parent.glob("*.jsonl"):
            if other.stem[:8] >= run_id[:8] and mark in next(lines_of(other), b""):
                raise InputError(f"run {run_id} was already resumed, as run {other.stem}")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold this from before the new run starts, so that two people cannot both resume."""
        path = self.log.path
        lock = FileLock(path.parent / ".live" / f"{path.stem}.resuming", timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(f"run {path.stem} is being resumed by someone else") from None
        try:
            self.check_not_resumed()
            yield
        finally:
            lock.release()

    def resumed(self, ran_on_s: float = 0.0) -> Resumed:
        """`ran_on_s` settles the doubt, if there is one."""
        tally = self._tally
        steps = [
            replace(done, duration_s=tally.step_duration_s(index))
            for index, done in enumerate(tally.steps)
        ] or [Progress()]
        if self.doubt:
            done, unseen_C = steps[self.doubt.step], self.doubt.current_A * ran_on_s
            done.charge_C += unseen_C
            done.estimated_C += abs(unseen_C)
            done.on_s += ran_on_s
        if isinstance(tally.plan.steps[tally.index], Gas):
            steps[-1].waited_s = 0.0  # air has had time to get in
        elif tally.timer:
            steps[-1].waited_s += max(0.0, min(tally.t, tally.timer.until) - tally.timer.at)
        run_id = self.log.header.run_id
        return Resumed(run_id, self.log.chain.seal, tally.duration_s + ran_on_s, tuple(steps))


def _doubt(tally: Tally, header: Header) -> Doubt | None:
    unanswered = [each for each in tally.pending.values() if isinstance(each.command, Drive)]
    if meter := tally.charge:
        step, drive, seen_s = meter.step, meter.drive, meter.until_s
        current_A = drive.current_A if meter.current_A is None else meter.current_A
    elif unanswered and isinstance(asked := unanswered[0].command, Drive):
        drive = asked
        step, current_A, seen_s = unanswered[0].step, drive.current_A, unanswered[0].at
    else:
        return None
    started = datetime.fromisoformat(header.started_utc)
    last_seen = datetime.fromtimestamp(started.timestamp() + seen_s, UTC)
    most_s = max(0.0, (datetime.now(UTC) - last_seen).total_seconds())
    if header.simulated:  # its time is not the calendar's
        most_s = drive.at_most_s
    if (backstop_s := tally.setup.instruments["source"].can.backstop_s) is not None:
        most_s = min(most_s, drive.at_most_s + backstop_s)
    return Doubt(step, current_A, most_s, last_seen)


def owed(plan: Plan, resumed: Resumed) -> list[str]:
    """In words, in the order in which it will be done."""
    index, done = len(resumed.steps) - 1, resumed.steps[-1]
    lines = []
    for earlier in interruptions.standing(plan, index):
        purge_s = interruptions.fresh_purge_s(plan, index) if isinstance(earlier, Gas) else 0
        purge = f", and a fresh purge of {show_duration(purge_s)}" if purge_s else ""
        lines.append(f"first, again: {earlier.kind} {describe(earlier)}{purge}")
    lines.append(f"{label(plan, index)}: {_rest_of_step(plan, index, done)}")
    if later := len(plan.steps) - index - 1:
        lines.append(f"then the remaining {later} step{'s' * (later > 1)}, in full")
    return lines


def _rest_of_step(plan: Plan, index: int, done: Progress) -> str:
    def rest(total_s: float, done_s: float) -> str:
        return show_duration(round(max(0.0, total_s - done_s), 1))

    match step := plan.steps[index]:
        case Deposit():
            planned_C = faraday.planned_charge_C(step)
            owed_s = max(0.0, (planned_C - done.charge_C) / step.current_A)
            estimated = f", {done.estimated_C:.3g} C of it estimated" if done.estimated_C else ""
            return (
                f"{abs(owed_s * step.current_A):.5g} C of {abs(planned_C):.5g} C, "
                f"about {rest(owed_s, 0)} ({abs(done.charge_C):.5g} C has passed{estimated})"
            )
        case Mill():
            cooling_s = (mill_periods(step) - done.period) * step.cool_s
            turning = rest(step.total_s, done.milled_s)
            return f"{turning} of turning, and {rest(cooling_s, done.waited_s)} of cooling"
        case Hold():
            return f"{rest(step.duration_s, done.held_s)} at {describe(step)}"
        case Wait(channel=None):
            return rest(step.duration_s, done.waited_s)
        case Manual() if done.confirmed:
            return f"confirmed already; {rest(step.duration_s, done.waited_s)} of its time"
    return describe(step)
