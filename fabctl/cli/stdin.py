"""Reading the keyboard, or a pipe, without Python's buffers, on POSIX and on Windows."""

import os
import select
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_ESCAPE = "\x1b"
_SEQUENCE_GAP_S = 0.1  # the characters that one key sends come closer together than this


def is_keyboard() -> bool:
    return os.isatty(0)


def read_key() -> str:
    """Blocks. Empty at the end of the input.

    Arrow and function keys are passed over. What they send ends in a letter, and the right arrow's
    C would continue a paused run.
    """
    if not is_keyboard():
        return _read_character()
    if sys.platform == "win32":
        import msvcrt

        while (key := msvcrt.getwch()) in "\x00\xe0":  # each announces a second code
            msvcrt.getwch()
        if key == "\x03":  # while getwch waits, the console hands Ctrl-C over as a key
            signal.raise_signal(signal.SIGINT)
        return key
    while (key := _read_character()) == _ESCAPE and _skip_sequence():
        pass
    return key


def _skip_sequence() -> bool:
    """The rest of an escape sequence. False if Esc itself was pressed."""

    def following() -> str:
        return _read_character() if select.select([0], [], [], _SEQUENCE_GAP_S)[0] else ""

    while (opener := following()) == _ESCAPE:  # some terminals send one more for Alt
        pass
    if opener in ("[", "O"):
        while (part := following()) and (part < "@" or part == "["):
            pass
    return bool(opener)


def _read_character() -> str:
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
    while (character := _read_character()) not in ("", "\n"):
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
