"""The process that holds the CARLA client, which can abort or hang without warning.

It reads one job as JSON, and answers with lines of JSON: beat, row, and at last done or error.
"""

import json
import os
import sys
from collections.abc import Callable
from typing import Any

from lambdamu.core.errors import LambdamuError
from lambdamu.core.extras import import_extra
from lambdamu.ingest.carla import server
from lambdamu.ingest.carla.campaign import Campaign, Run
from lambdamu.ingest.carla.detector import load_detector
from lambdamu.ingest.carla.drive import inspections
from lambdamu.ingest.carla.scene import staged


def _work(job: dict[str, Any], tell: Callable[[str, Any], None]) -> Any:
    client = server.connect(job["host"], job["port"], job["timeout_s"])
    if job["task"] == "reset":
        return server.free(client.get_world())
    if job["task"] == "restore":
        return server.restore(client, job["found"])
    campaign = Campaign.model_validate(job["campaign"])
    import_extra("cv2", "carla", "Harvesting")
    detect = load_detector(campaign.detector, job["folders"])
    if job["task"] == "survey":
        return server.survey(client, campaign.town)

    def beat() -> None:
        tell("beat", None)

    run = Run(**job["run"])
    with staged(client, campaign, run, job["traffic_port"], beat) as scene:
        for row in inspections(scene, campaign, run, detect, job["frames"], beat):
            tell("row", row)
    return client.get_server_version()


def main() -> None:
    """Do the job on standard input."""
    # The client and the detector may print what they like; our answers keep a channel to
    # themselves.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)

    def tell(kind: str, content: Any) -> None:
        answers.write(json.dumps([kind, content]) + "\n")

    try:
        tell("done", _work(json.load(sys.stdin), tell))
    except LambdamuError as error:
        tell("error", [error.cause, error.remedy, error.place])
    except RuntimeError as error:
        tell("lost", str(error))
    sys.stdout.flush()
    # The client's threads can abort an ordinary exit.
    os._exit(0)


if __name__ == "__main__":
    main()
