"""Starting a process that outlives this one's terminal, console and process group."""

import subprocess
import sys
from typing import IO, Any


def start_detached(
    command: list[str], stdin: int | IO[bytes], output: int | IO[bytes]
) -> "subprocess.Popen[bytes]":
    streams: dict[str, Any] = {"stdin": stdin, "stdout": output, "stderr": subprocess.STDOUT}
    if sys.platform != "win32":
        return subprocess.Popen(command, start_new_session=True, **streams)
    flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    try:
        breakaway = flags | subprocess.CREATE_BREAKAWAY_FROM_JOB
        return subprocess.Popen(command, creationflags=breakaway, **streams)
    except PermissionError:  # this process's job object forbids leaving it
        return subprocess.Popen(command, creationflags=flags, **streams)
