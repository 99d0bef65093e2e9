"""The one real clock: monotonic, and still counting while the PC sleeps, as a furnace does."""

import sys
import time

if sys.platform == "linux":

    def now() -> float:
        return time.clock_gettime(time.CLOCK_BOOTTIME)

elif sys.platform == "darwin":

    def now() -> float:
        return time.clock_gettime(time.CLOCK_MONOTONIC)

else:

    def now() -> float:
        return time.perf_counter()
