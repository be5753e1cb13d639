"""Made-up maps: a road that is straight, bends left and loses its markings; and a junction."""

import numpy as np
from perception.lanes import scenes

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


def _junction_road(number, start, length_m, shape="<line/>", *, before=None, after=None):
    """One lane. Only those outside the junction are marked."""
    is_inside = before is not None and after is not None

    def link(kind, other, contact):
        if other is None:
            return ""
        element = f'"road" contactPoint="{contact}"' if is_inside else '"junction"'
        return f'<{kind} elementId="{other}" elementType={element}/>'

    junction = 100 if is_inside else -1
    return f"""<road name="r" length="{length_m}" id="{number}" junction="{junction}">
    <link>{link("predecessor", before, "end")}{link("successor", after, "start")}</link>
    <planView><geometry s="0" x="{start[0]}" y="{start[1]}" hdg="{start[2]}" length="{length_m}">
    {shape}</geometry></planView>
    <elevationProfile><elevation s="0" a="0" b="0" c="0" d="0"/></elevationProfile>
    <lanes><laneOffset s="0" a="0" b="0" c="0" d="0"/>
    {_section(0, "none" if is_inside else "solid")}</lanes></road>"""


# Road 1 comes from the west, and goes straight on to 2 or turns right to 3. Road 4 comes from the
# north, and crosses to 3.
_SOUTH = -np.pi / 2
_CONNECTIONS = "".join(
    f'<connection id="{inside}" incomingRoad="{incoming}" connectingRoad="{inside}" '
    'contactPoint="start"><laneLink from="-1" to="-1"/></connection>'
    for incoming, inside in ((1, 10), (1, 11), (4, 12))
)
WITH_JUNCTION = "".join(
    [
        OPENDRIVE[: OPENDRIVE.index("<road ")],
        _junction_road(1, (0, 0, 0), 40, after=100),
        _junction_road(2, (60, 0, 0), 100, before=100),
        _junction_road(3, (50, -10, _SOUTH), 100, before=100),
        _junction_road(4, (50, 50, _SOUTH), 40, after=100),
        _junction_road(10, (40, 0, 0), 20, before=1, after=2),
        _junction_road(11, (40, 0, 0), 5 * np.pi, '<arc curvature="-0.1"/>', before=1, after=3),
        _junction_road(12, (50, 10, _SOUTH), 20, before=4, after=3),
        f'<junction id="100" name="j">{_CONNECTIONS}</junction></OpenDRIVE>',
    ]
)


def picture(pose, width, height, fov, painted=True):
    """What a camera at `pose` sees of the marked part, as BGRA: faint paint, kerbs and shadows."""
    look = scenes.Look(contrast=16 * painted, grain=2, yellow_left=True, kerbs_m=(-4.1, 4.5))
    rgb = scenes.picture(scenes.bend(RADIUS_M, STRAIGHT_M), pose, width, height, fov, look)
    return np.dstack([rgb[..., ::-1], np.full((height, width), 255, np.uint8)])
