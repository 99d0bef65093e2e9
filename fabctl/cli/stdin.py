"""Reading the keyboard, or a pipe, without Python's buffers, on POSIX and on Windows."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def is_keyboard() -> bool:
    return os.isatty(0)


def read_character() -> str:
    """Blocks. Empty at the end of the input."""
    if sys.platform == "win32" and is_keyboard():
        import msvcrt

        return msvcrt.getwch()
    data = b""
    with suppress(OSError):
        while len(data) < 4 and (byte := os.read(0, 1)):
            data += byte
            with suppress(UnicodeDecodeError):
                return data.decode(getattr(sys.stdin, "encoding", None) or "utf-8")
    return "?" if data else ""


def read_line() -> str | None:
    """None at the end of the input. It leaves the lines after it for the run's manual steps."""
    if sys.platform == "win32" and is_keyboard():
        return sys.stdin.readline().strip()
    line = ""
    while (character := read_character()) not in ("", "\n"):
        line += character
    return line.strip() if line or character else None


@contextmanager
def key_by_key() -> Iterator[None]:
    """Keys arrive as they are pressed, unechoed. Ctrl-C still signals."""
    if sys.platform == "win32":
        yield
        return
    import termios
    import tty

    before = None
    with suppress(termios.error, OSError):
        if os.tcgetpgrp(0) == os.getpgrp():  # a background job must leave the terminal alone
            before = termios.tcgetattr(0)
            tty.setcbreak(0, termios.TCSANOW)
    try:
        yield
    finally:
        with suppress(termios.error):
            if before:
                termios.tcsetattr(0, termios.TCSANOW, before)
