"""The states of a run.

1. A run leaves RUNNING or PAUSED only through a stopping state, in which outputs are made safe.
2. Nothing interrupts a stopping state. It can only get worse: if an output cannot be confirmed
   off, the run is faulted, however it was ending.
3. The three end states are final. A resumed run is a new run.

INTERRUPTED is not here: it is what others call a run whose controller died.
"""

from collections.abc import Callable
from enum import Enum, StrEnum, auto

from transitions import Machine


class State(Enum):
    RUNNING = auto()
    PAUSED = auto()
    FINISHING = auto()
    ABORTING = auto()
    FAULTING = auto()
    COMPLETED = auto()
    ABORTED = auto()
    FAULTED = auto()


class Trigger(StrEnum):
    PAUSE = auto()
    CONTINUE = auto()
    FINISH = auto()
    ABORT = auto()
    FAULT = auto()
    UNSAFE = auto()
    STOPPED = auto()


ACTIVE = (State.RUNNING, State.PAUSED)
STOPPING = (State.FINISHING, State.ABORTING, State.FAULTING)

_TABLE: tuple[tuple[Trigger, tuple[State, ...], State], ...] = (
    (Trigger.PAUSE, (State.RUNNING,), State.PAUSED),
    (Trigger.CONTINUE, (State.PAUSED,), State.RUNNING),
    (Trigger.FINISH, (State.RUNNING,), State.FINISHING),
    (Trigger.ABORT, ACTIVE, State.ABORTING),
    (Trigger.FAULT, ACTIVE, State.FAULTING),
    (Trigger.UNSAFE, (State.FINISHING, State.ABORTING), State.FAULTING),
    (Trigger.STOPPED, (State.FINISHING,), State.COMPLETED),
    (Trigger.STOPPED, (State.ABORTING,), State.ABORTED),
    (Trigger.STOPPED, (State.FAULTING,), State.FAULTED),
)


class Lifecycle:
    state: State
    trigger: Callable[[str], bool]
    may_trigger: Callable[[str], bool]

    def __init__(self) -> None:
        machine = Machine(self, states=State, initial=State.RUNNING, auto_transitions=False)
        for trigger, sources, destination in _TABLE:
            machine.add_transition(trigger.value, list(sources), destination)

    def allows(self, trigger: Trigger) -> bool:
        return self.may_trigger(trigger.value)

    def fire(self, trigger: Trigger) -> bool:
        """False, with no change, if the table has no such row."""
        return self.allows(trigger) and self.trigger(trigger.value)
