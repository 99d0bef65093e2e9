"""The service at one bench.

It keeps nothing that matters in memory, so it may be killed at any time.
"""

import json
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, replace

from filelock import Timeout

from fabctl.adapters.bench import Bench, load_bench
from fabctl.errors import FabctlError, InputError, InstrumentError
from fabctl.executor import locks, notifying
from fabctl.executor.detached import start_detached
from fabctl.lab import Lab
from fabctl.records import indexing, pending
from fabctl.records.catalogue import Catalogue, RunFilter
from fabctl.records.database import CatalogueError
from fabctl.records.header import new_id, utc_now
from fabctl.records.liveness import live_logs
from fabctl.records.reader import RunLog
from fabctl.records.summary import summarise
from fabctl.scheduling import times
from fabctl.scheduling.job import Job, queue_name
from fabctl.scheduling.messages import Messages
from fabctl.scheduling.runner import owner_name, runner_lock, settle
from fabctl.scheduling.store import HOLDING, BenchState, Store, open_store

_TICK_S, _ROUNDS_S, _RETRY_S = 0.2, 2.0, 1.0


class Service:
    def __init__(
        self, lab: Lab, bench: Bench | None, simulated: bool, tell: Callable[[str], None]
    ) -> None:
        self._lab, self._bench, self._simulated, self._tell = lab.made(), bench, simulated, tell
        self.queue = queue_name(bench.name if bench else None, simulated)
        self._spare: subprocess.Popen[bytes] | None = None
        self._runner: tuple[subprocess.Popen[bytes], str] | None = None
        self._live: dict[str, RunLog] = {}
        self._rounds_s = -_ROUNDS_S
        self._trouble = self._hold = ""

    def serve(self, stopped: Callable[[], object]) -> None:
        """A run in progress goes on when this returns."""
        try:
            while not stopped():
                try:
                    self._session(stopped)
                except CatalogueError as error:
                    self._say_trouble(f"{error}; trying again")
                    time.sleep(_RETRY_S)
        finally:
            if self._spare:
                self._spare.kill()
                self._spare.communicate()

    def _session(self, stopped: Callable[[], object]) -> None:
        with ExitStack() as stack:
            store = stack.enter_context(open_store(self._lab, 10))
            messages = stack.enter_context(closing(Messages(store.database, self.queue)))
            self._publish(store)
            self._tell(f"serving {self.queue}")
            self._trouble = ""
            while not stopped():
                if self._spare is None or self._spare.poll() is not None:
                    self._spare = self._start_runner()
                if time.monotonic() - self._rounds_s > _ROUNDS_S:
                    self._rounds_s = time.monotonic()
                    self._rounds(store, messages)
                self._tick(store, messages)
                time.sleep(_TICK_S)

    def _tick(self, store: Store, messages: Messages) -> None:
        if self._runner and self._runner[0].poll() is None:
            return
        (state,) = store.benches(self.queue)
        if state.job and state.owner == owner_name(self._lab):
            with suppress(Timeout), runner_lock(self._lab, self.queue, 0):
                # A claim that outlasts its lock: the runner died, or lost the database.
                if store.benches(self.queue)[0].job == state.job:
                    settle(store, self._lab, store.jobs(id=state.job)[0])
            return
        if self._runner:
            (job,), self._runner = store.jobs(id=self._runner[1]), None
            self._tell(f"job {job.id}: {job.status}" + f": {job.reason}" * bool(job.reason))
        if self._hold != (state.hold or ""):
            self._hold = state.hold or ""
            self._tell(
                f"held until `fabctl schedule release`: {state.hold}" if state.hold else "released"
            )
        if state.job or state.hold:
            return
        due = store.due(self.queue, now_s := time.time())
        if due and self._is_free(store, state):
            store.expire(now_s, self.queue)
            if job_id := messages.take(now_s, store.due(self.queue, now_s)):
                self._dispatch(job_id)

    def _is_free(self, store: Store, state: BenchState) -> bool:
        """A run from the terminal keeps a job waiting; and holds the queue, if it ends badly."""
        if self._simulated or self._bench is None:
            return True
        wires = [each.wire for each in self._bench.wired().values()]
        try:
            with locks.claim(wires, "fabctl serve", 0):
                pass
        except InstrumentError:
            return False
        with indexing.open_catalogue(self._lab) as catalogue:
            wanted = RunFilter(bench=self._bench.name, since_utc=state.cleared_utc)
            runs = [
                run
                for status in (*HOLDING, "running", "paused")
                for run in catalogue.runs(replace(wanted, status=status))
                if not run["simulated"]
            ]
        if runs and runs[0]["status"] in HOLDING:
            store.hold(
                state, f"run {runs[0]['run_id']} was {runs[0]['status']}: {runs[0]['reason']}"
            )
        return not runs

    def _dispatch(self, job_id: str) -> None:
        assert self._spare is not None and self._spare.stdin is not None
        bench = str(self._bench.path) if self._bench else None
        orders = {"lab": str(self._lab.root), "job": job_id, "bench": bench}
        with suppress(OSError), self._spare.stdin as pipe:  # if it has died, the job stays queued
            pipe.write(json.dumps(orders).encode() + b"\n")
        self._runner, self._spare = (self._spare, job_id), None
        self._tell(f"job {job_id}: starting")

    def _start_runner(self) -> "subprocess.Popen[bytes]":
        with (self._lab.logs / "service.log").open("ab") as output:
            return start_detached(
                [sys.executable, "-P", "-m", "fabctl.scheduling.runner"], subprocess.PIPE, output
            )

    def _rounds(self, store: Store, messages: Messages) -> None:
        """What can wait a moment: misses, the next occurrences, and telling the other PCs."""
        store.expire(time.time(), self.queue)
        while recurring := [
            job for job in store.jobs(queue=self.queue, followed=False) if job.status != "queued"
        ]:
            for job in recurring:
                successor = _successor(store, job)
                if store.follow(job, successor) and successor:
                    messages.put(successor.id, successor.due_s)
            store.expire(time.time(), self.queue)
        missed = [
            job
            for job in store.jobs(queue=self.queue, status="missed", announced=False)
            if store.announce(job)
        ]
        lines = [
            f"job {j.id} ({j.request.recipe}, {j.sample or 'no sample'}) was missed: {j.reason}"
            for j in missed
        ]
        for line in lines:
            self._tell(line)
        if lines:
            notifying.send(
                self._lab, f"{self.queue}: {len(lines)} job(s) missed", "\n".join(lines[:20])
            )
        self._publish(store)
        if pending.markers(self._lab):
            try:
                with indexing.opened(self._lab, 10) as catalogue:
                    indexing.catch_up(catalogue, live_too=False)
                    self._report_live(catalogue)
            except FabctlError as error:  # the queue can do without the catalogue
                self._say_trouble(str(error))

    def _publish(self, store: Store) -> None:
        if self._bench:
            with suppress(InputError):  # a file that is half edited; a job would say so
                self._bench = replace(
                    load_bench(str(self._bench.path), self._lab), name=self._bench.name
                )
        setup = asdict(self._bench.setup()) if self._bench else None
        store.update_bench(
            self.queue, utc_now(), host=platform.node(), seen_s=time.time(), setup=setup
        )

    def _report_live(self, catalogue: Catalogue) -> None:
        paths = live_logs(self._lab.logs) if catalogue.database.shared else []
        self._live = {path.stem: self._live.get(path.stem) or RunLog(path) for path in paths}
        for log in self._live.values():
            if not log.account().ended:
                catalogue.put_run(
                    summarise(log.header, log.tally, log.path, log.chain.seal, live=True)
                )

    def _say_trouble(self, text: str) -> None:
        if text != self._trouble:
            self._trouble = text
            self._tell(text)


def _successor(store: Store, job: Job) -> Job | None:
    request = job.request
    try:
        due_s = times.next_occurrence(request.cron or "", times.zone_named(request.zone), job.due_s)
    except InputError:
        return None
    return Job(
        id=new_id(),
        queue=job.queue,
        series=job.series,
        number=job.number + 1,
        sample=request.sample(job.number + 1, due_s, store.samples_of(job.series)),
        due_s=due_s,
        deadline_s=due_s + request.window_s,
        request=request,
    )
