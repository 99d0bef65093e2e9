"""Markers for what is on disk but may not be in the catalogue yet.

A marker is left before the work and removed after it is indexed. So a crash, or a database that
is down, only delays the catalogue: whoever opens it next catches up.
"""

from contextlib import suppress
from pathlib import Path

from fabctl.lab import Lab


def mark(lab: Lab, name: str, content: str = "") -> None:
    with suppress(OSError):  # `fabctl reindex` finds what this misses
        path = lab.logs / ".pending" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)


def clear(lab: Lab, name: str) -> None:
    with suppress(OSError):
        (lab.logs / ".pending" / name).unlink()


def markers(lab: Lab) -> list[Path]:
    return sorted(lab.logs.glob(".pending/*"))
