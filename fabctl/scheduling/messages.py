"""One huey queue for each bench. It keeps jobs until they are due, and hands each out once.

A message is JSON, and holds only a job's id and time. The job itself is in the store, so a
message that is lost with a dying service can be put back.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

from huey import PostgresHuey, SqliteHuey
from huey.registry import Message
from huey.serializer import Serializer

from fabctl.records.database import Database

_TASK = "start_job"


class _Json(Serializer):  # type: ignore[misc]
    def _serialize(self, message: Any) -> bytes:
        return json.dumps({"job": message.args[0], "due_s": message.args[1]}).encode()

    def _deserialize(self, data: bytes) -> Any:
        """Anything else that is found in the queue names no job, and so is dropped."""
        job_id, due_s = "", 0.0
        with suppress(ValueError, LookupError, TypeError):
            fields = json.loads(bytes(data))
            job_id, due_s = str(fields["job"]), float(fields["due_s"])
        return Message(
            job_id, f"{__name__}.{_TASK}", priority=-due_s, args=(job_id, due_s), kwargs={}
        )


def _never_called(job_id: str, due_s: float) -> None:
    """The service starts a process for a job; huey runs nothing itself, and retries nothing."""


class Messages:
    def __init__(self, database: Database, queue: str) -> None:
        self._database = database
        common = {"results": False, "serializer": _Json(), "create_tables": False}
        url = database.engine.url
        if database.shared:
            dsn = url.set(drivername="postgresql").render_as_string(hide_password=False)
            self._huey = PostgresHuey(
                queue,
                dsn=dsn,
                blocking=False,
                table_prefix="fabctl_huey",
                **database.options,
                **common,
            )
        else:
            self._huey = SqliteHuey(
                queue, filename=url.database, journal_mode=None, timeout=30, **common
            )
        self._task = self._huey.task(name=_TASK, retries=0)(_never_called)
        with self._errors(), database.alone():
            self._huey.storage.initialize_schema()

    def put(self, job_id: str, due_s: float) -> None:
        task = self._task.s(job_id, due_s)
        task.eta = datetime.fromtimestamp(due_s, UTC)
        with self._errors():
            self._huey.add_schedule(task)

    def take(self, now_s: float, due: list[tuple[str, float]]) -> str | None:
        """The next job's id. `due` lists the jobs that ought to have a message by now."""
        huey = self._huey
        with self._errors():
            for task in huey.read_schedule(datetime.fromtimestamp(now_s, UTC)):
                huey.enqueue(task)
            waiting = {task.args[0] for task in huey.pending()}
            for job_id, due_s in due:
                if job_id not in waiting:
                    huey.enqueue(self._task.s(job_id, due_s, priority=-due_s))
            while task := huey.dequeue():
                if task.args[0] in dict(due):  # else it was cancelled, missed or started
                    return str(task.args[0])
        return None

    def close(self) -> None:
        with suppress(Exception):
            self._huey.storage.close()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except self._database.engine.dialect.loaded_dbapi.Error as error:
            raise self._database.failure(error) from None
