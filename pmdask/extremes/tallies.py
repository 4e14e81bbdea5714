"""The kinds of step that a summary counts at each site, where a job changes the stored values."""

from enum import Enum

from pmdask.options import Options


class StepKind(Enum):
    #: A running total rose.
    RISEN = "risen"
    #: It fell to less than half where no restart was due, and is taken to have restarted.
    RESTARTED = "restarted"
    #: It fell by less than that, which could be a restart or a correction. The step counts as 0.
    CORRECTED = "corrected"
    #: It fell by no more than rounding explains. The step counts as 0.
    ROUNDED = "rounded"
    #: It has a value, but the step before has none, so its increase is missing.
    UNKNOWN = "unknown"
    #: A restart was due while it was positive. Of those: it kept its value, and it fell.
    DUE, DUE_HELD, DUE_FALLEN = "due", "due_held", "due_fallen"
    #: The source had a value, so that `missing_as` did not apply.
    PRESENT = "present"


#: The kernel that takes differences counts these, in this order.
OF_TOTALS = tuple(kind for kind in StepKind if kind is not StepKind.PRESENT)


def tallies_for(options: Options) -> tuple[StepKind, ...]:
    """The kinds that a job can meet, in the order in which its summary holds them."""
    of_filling = () if options.missing_as is None else (StepKind.PRESENT,)
    return (*OF_TOTALS, *of_filling) if options.deaccumulate else of_filling
