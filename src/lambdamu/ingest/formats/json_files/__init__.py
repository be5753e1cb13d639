# MOVED
from lambdamu.ingest.formats import leaderboard as leaderboard
