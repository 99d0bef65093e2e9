"""The program's entry point."""

import gc
import os


def start() -> None:
    """A quarter of a short command's time would go on collecting garbage, and on plug-ins."""
    gc.set_threshold(50_000)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    from fabctl.cli.main import main

    try:
        main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    start()
