"""The bit flags of a result's `status` variable."""

from enum import IntFlag


class Status(IntFlag):
    """Why a level is missing, or deserves a second look. The values are part of the format."""

    NOT_COMPUTED = 1
    NO_DATA = 2
    SHORT_RECORD = 4
    CONSTANT_TOP = 8
    PERIOD_TOO_LONG = 16
    PERIOD_TOO_SHORT = 32
    OVERFLOW = 64
    NO_REGION = 128
    TREND = 256
    SUSPECT_TOP = 512
    DURATIONS_CROSS = 1024
    FAR_FROM_GAUGES = 2048
    FIELD_OUT_OF_RANGE = 4096
    DURATIONS_CONFLICT = 8192
    VALUES_LEFT_OUT = 16384


PLAIN_WORDS = {
    Status.NOT_COMPUTED: "never computed",
    Status.NO_DATA: "no valid values",
    Status.SHORT_RECORD: "too few usable years or events",
    Status.CONSTANT_TOP: "the top values are all the same",
    Status.PERIOD_TOO_LONG: "a period is beyond the calibrated range",
    Status.PERIOD_TOO_SHORT: "a period is too short for the record to answer",
    Status.OVERFLOW: "a level is too large to represent",
    Status.NO_REGION: "no region label",
    Status.TREND: "the annual extremes have a trend",
    Status.SUSPECT_TOP: "the top value is so far from the rest that it may be an error",
    Status.DURATIONS_CROSS: "a longer duration has a lower total than a shorter one",
    Status.FAR_FROM_GAUGES: "too far from every gauge that can be used",
    Status.FIELD_OUT_OF_RANGE: "a field lies far outside its range at the gauges",
    Status.DURATIONS_CONFLICT: "the durations disagree so much that the record may hold an error",
    Status.VALUES_LEFT_OUT: "values that are left out or missing may change the top values",
}


def plain_words(*, has_covariate: bool) -> dict[Status, str]:
    left = f"{PLAIN_WORDS[Status.TREND]} that the covariate does not explain"
    return PLAIN_WORDS | ({Status.TREND: left} if has_covariate else {})
