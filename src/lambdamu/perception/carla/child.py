"""The tasks of the process that holds the CARLA client."""

import signal
from collections.abc import Callable
from typing import Any, NamedTuple

from lambdamu.core.children.inside import tell
from lambdamu.core.children.pool import ChildLost
from lambdamu.core.errors import quoted
from lambdamu.core.extras import import_extra
from lambdamu.perception.carla import server
from lambdamu.perception.carla.campaign import Campaign, Run
from lambdamu.perception.carla.drive import inspections
from lambdamu.perception.carla.scene import staged
from lambdamu.perception.carla.server import Found, Simulator
from lambdamu.perception.carla.traffic_manager import check_port_can_be_closed
from lambdamu.perception.lanes.detectors import Detect, Detector, load_detector


class Job(NamedTuple):
    """What is driven, and where. Pictures of failures go into the folder `frames`."""

    simulator: Simulator
    campaign: Campaign
    detector: Detector
    frames: str | None


def with_client(task: Callable[[Any], Any], simulator: Simulator, timeout_s: float) -> Any:
    """The result of `task` for a new client. A doubt about versions is told first, as text."""
    # If the harvester is killed, the next `tell` fails, and the scene is taken down in order.
    signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        client, doubt = server.connect(simulator, timeout_s)
        if doubt:
            # At once, as the client may abort at its first look at such a server.
            tell(doubt)
        return task(client)
    except RuntimeError as error:
        raise ChildLost(quoted(error, 150)) from None


def survey(client: Any, job: Job) -> Found:
    """Check all that can be checked without changing the server."""
    _detector(job)
    check_port_can_be_closed(job.simulator)
    return server.survey(client, job.campaign.town, job.simulator.take_over)


def drive(client: Any, job: Job, run: Run) -> str:
    """Tell the rows of `run`, and None for the watchdog. Returns the server's version."""
    detect = _detector(job)

    def beat() -> None:
        tell(None)

    with staged(client, job.simulator, job.campaign, run, beat) as scene:
        for row in inspections(scene, job.campaign, run, detect, job.frames, beat):
            tell(row)
    return str(client.get_server_version())


def _detector(job: Job) -> Detect:
    import_extra("cv2", "carla", "Harvesting")
    return load_detector(job.detector, job.campaign.camera, job.campaign.verdict)
