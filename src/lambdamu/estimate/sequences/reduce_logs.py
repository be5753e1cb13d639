# MOVED
from lambdamu.estimate.sequences.from_logs import LogsRead as LogsRead
