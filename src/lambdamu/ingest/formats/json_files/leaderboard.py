# MOVED
from lambdamu.ingest.formats.leaderboard import DISTANCE_KM as DISTANCE_KM
from lambdamu.ingest.formats.leaderboard import DURATION_S as DURATION_S
from lambdamu.ingest.formats.leaderboard import INFRACTION as INFRACTION
from lambdamu.ingest.formats.leaderboard import INFRACTIONS as INFRACTIONS
from lambdamu.ingest.formats.leaderboard import ROUTE as ROUTE
from lambdamu.ingest.formats.leaderboard import STATUS as STATUS
from lambdamu.ingest.formats.leaderboard import WHOLE_RECORD as WHOLE_RECORD
from lambdamu.ingest.formats.leaderboard import LeaderboardTable as LeaderboardTable
