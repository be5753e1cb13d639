# MOVED
from lambdamu.estimate.sequences.timetable import (
    refuse_entries_off_the_timetable as refuse_entries_off_the_timetable,
)
