"""Running a plan: the engine decides, the loop acts, the log remembers."""
