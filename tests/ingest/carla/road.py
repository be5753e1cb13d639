"""A made-up road: straight, then a left bend, then straight without markings."""

import numpy as np

STRAIGHT_M, RADIUS_M, BEND_M, LANE_M = 40.0, 80.0, 120.0, 3.5
_END = (
    STRAIGHT_M + RADIUS_M * np.sin(BEND_M / RADIUS_M),
    RADIUS_M * (1 - np.cos(BEND_M / RADIUS_M)),
)


def _section(start_m, mark):
    paint = f'<roadMark sOffset="0" type="{mark}" color="white" width="0.15" laneChange="none"/>'
    return f"""<laneSection s="{start_m}"><center><lane id="0" type="none">{paint}</lane></center>
    <right><lane id="-1" type="driving"><link><predecessor id="-1"/><successor id="-1"/></link>
    <width sOffset="0" a="{LANE_M}" b="0" c="0" d="0"/>{paint}</lane></right></laneSection>"""


OPENDRIVE = f"""<?xml version="1.0"?><OpenDRIVE><header revMajor="1" revMinor="4">
<geoReference><![CDATA[+proj=tmerc +lat_0=0 +lon_0=0]]></geoReference></header>
<road name="test" length="260" id="1" junction="-1"><link/><planView>
<geometry s="0" x="0" y="0" hdg="0" length="{STRAIGHT_M}"><line/></geometry>
<geometry s="{STRAIGHT_M}" x="{STRAIGHT_M}" y="0" hdg="0" length="{BEND_M}">
<arc curvature="{1 / RADIUS_M}"/></geometry>
<geometry s="160" x="{_END[0]}" y="{_END[1]}" hdg="{BEND_M / RADIUS_M}" length="100">
<line/></geometry></planView>
<elevationProfile><elevation s="0" a="0" b="0" c="0" d="0"/></elevationProfile>
<lanes><laneOffset s="0" a="0" b="0" c="0" d="0"/>{_section(0, "solid")}{_section(160, "none")}
</lanes></road></OpenDRIVE>"""


def picture(pose, width, height, fov, painted=True):
    """What a level camera at `pose` sees of the marked part, as BGRA, by tracing each pixel."""
    x, y, z, _, yaw, _ = pose
    focal = width / 2 / np.tan(np.radians(fov) / 2)
    below = np.arange(height // 2 + 1, height)[:, None] - height / 2
    ahead, aside = z * focal / below, z * (np.arange(width) - width / 2) / below
    cos, sin = np.cos(np.radians(yaw)), np.sin(np.radians(yaw))
    east, south = x + ahead * cos - aside * sin, y + ahead * sin + aside * cos
    # How far right of the road's left edge; CARLA's y is OpenDRIVE's, negated.
    right = np.where(
        east < STRAIGHT_M, south, np.hypot(east - STRAIGHT_M, south + RADIUS_M) - RADIUS_M
    )
    image = np.full((height, width, 4), (70, 60, 50, 255), np.uint8)
    if painted:
        image[height // 2 + 1 :][np.abs(np.abs(right - LANE_M / 2) - LANE_M / 2) < 0.1] = 255
    return image
