"""The lab's journal: boiling results, notes and lineage, hash-chained like a run's log.

Nothing in it is ever changed. A correction is a new entry that names the one it `supersedes`.
"""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from hashlib import sha256
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from filelock import FileLock
from pydantic_core import from_json, to_json

from fabctl.errors import InputError, LogError
from fabctl.lab import Lab, write_file
from fabctl.records import pending
from fabctl.records.chain import Broken, Chain
from fabctl.records.header import new_id, utc_now
from fabctl.records.reader import lines_of

Entry: TypeAlias = dict[str, Any]

FORMAT = 1
MARKER = "journal-"


def journal_path(lab: Lab) -> Path:
    return lab.logs / "journal" / "journal.ndjson"


def attachment_path(lab: Lab, digest: str) -> Path:
    return lab.logs / "sources" / digest


def attach(lab: Lab, name: str, data: bytes) -> dict[str, str]:
    """Keep a copy of a source file, under its hash."""
    digest = sha256(data).hexdigest()
    write_file(attachment_path(lab, digest), data)
    return {"name": name, "sha256": digest}


def new_entry(kind: str, sample: str | None, by: str, **fields: Any) -> Entry:
    head = {"type": kind, "format": FORMAT, "id": new_id(), "utc": utc_now()}
    return head | {"sample": sample, "by": by, **fields}


def append(lab: Lab, entries: Sequence[Entry]) -> None:
    path = journal_path(lab)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with settled(lab), path.open("a+b") as file:
            chain = _end_of(file, path)
            pending.mark(lab, f"{MARKER}{chain.size:015}", json.dumps(astuple(chain)))
            file.truncate(chain.size)
            file.write(b"".join(chain.link(to_json(entry)) for entry in entries))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise LogError(f"{path}: the journal cannot be written: {error}") from None


def _end_of(file: BinaryIO, path: Path) -> Chain:
    """After the last whole line. A half-written one was never reported as saved."""
    size, reach = file.seek(0, os.SEEK_END), 1 << 16
    while True:
        file.seek(max(0, size - reach))
        *lines, torn = file.read().split(b"\n")
        if len(lines) > 1 or reach >= size:
            break
        reach *= 8
    if not lines:
        return Chain()
    try:
        last = from_json(lines[-1])
        return Chain(last["seq"] + 1, last["hash"], size - len(torn))
    except (ValueError, LookupError, TypeError):
        raise LogError(f"{path}: its last entry is damaged; restore it from a backup") from None


def entries(lab: Lab, start: Chain | None = None) -> Iterator[Entry]:
    """Raises LogError where the journal has been altered."""
    path, chain = journal_path(lab), start or Chain()
    try:
        for line in chain.follow(lines_of(path, chain.size) if path.exists() else ()):
            entry = from_json(line)
            if entry["format"] > FORMAT:
                raise InputError(f"{path}: it has format {entry['format']}; upgrade fabctl")
            yield {key: value for key, value in entry.items() if key not in ("seq", "hash")}
    except Broken as error:
        if not error.cut_short:
            raise LogError(f"{path}: the journal was altered: {error}") from None


def settled(lab: Lab) -> FileLock:
    """While this is held, no entry is half way between its marker and the disk."""
    return FileLock(journal_path(lab).with_suffix(".lock"), timeout=60, mode=0o666)
