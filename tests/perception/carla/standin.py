"""A stand-in that the real CARLA 0.9.16 client can drive. It is no simulator.

It listens on loopback, prints its port, and ends with its standard input. In rain it leaves the
lane lines out on a known schedule, and it loses some frames. Arguments:

    version=V     the version that it reports
    exit_at=N     die at the N-th image
    junction      that map
    misstamp      some images have another frame's stamp; misstamp=all for all
    tiles         images are placed from an origin that moves on, as on a large map
    crowded       it has somebody else's car; crowded=N from the N-th image on
    fixed_weather it ignores set_weather, as CARLA 0.10 does
    stall=S       the 30th image, and with it all later ones, come S seconds late
    events=FILE   a line for each town that is loaded and each car whose lamps are set
"""

import math
import os
import queue
import socket
import struct
import sys
import threading
import time
from dataclasses import dataclass, field

import msgpack
from perception.carla import road

OPTIONS = dict(argument.partition("=")[::2] for argument in sys.argv[1:])
WORLD_STREAM, WORLD_MESSAGE, IMAGE_MESSAGE = 1, 17, 13
LOW_BEAM = 2
FREE_RUNNING = [False, False, [False], True, 0.01, 10, 0.0, True, 3000.0, 2000.0, True]
IGNORED = (
    "destroy_traffic_manager",
    "reset_all_traffic_lights",
    "set_actor_simulate_physics",
    "update_lights_state",
)
FIXED_ANSWERS = {
    "version": OPTIONS.get("version", "0.9.16"),
    "get_available_maps": ["/Game/Carla/Maps/Town01", "/Game/Carla/Maps/Town05"],
    "get_map_data": road.WITH_JUNCTION if "junction" in OPTIONS else road.OPENDRIVE,
    "get_required_files": [],
    "query_lights_state": [],
    "is_traffic_manager_running": False,
    "add_traffic_manager_running": True,
}


def is_hidden(frame, rain):
    return rain > 0 and frame % 40 < 12


def is_lost(frame):
    return frame % 100 in (70, 71)


def misstamped(frame):
    """What is wrong with the image of this frame, if they are misstamped."""
    if OPTIONS.get("misstamp") == "all":
        return "time"
    return {2: "pose", 4: "time", 6: "doubled", 8: "number"}.get(frame % 24 // 2)


def _blueprint(uid, name, **attributes):
    kinds = {int: 2, float: 3, str: 4}
    listed = [[k, kinds[type(v)], str(v), [str(v)], True, False] for k, v in attributes.items()]
    return [uid, name, name.replace(".", ","), listed]


FIXED_ANSWERS["get_actor_definitions"] = [
    _blueprint(1, "vehicle.test.car", role_name="autopilot", base_type="car", number_of_wheels=4),
    _blueprint(
        2, "sensor.camera.rgb", image_size_x=800, image_size_y=600, fov=90.0, role_name="front"
    ),
    _blueprint(3, "walker.pedestrian.0001", role_name="walker"),
    _blueprint(4, "controller.ai.walker", role_name="controller"),
]


@dataclass
class Actor:
    description: list
    pose: list
    parent: int = 0
    speed: float = 0.0
    control: list = field(default_factory=lambda: [0.0, 0.0, 0.0, False, False, False, 0])

    def move(self, step_s):
        """A bicycle model."""
        throttle, steer, brake = self.control[:3]
        self.speed = max(self.speed + (4 * throttle - 8 * brake) * step_s, 0)
        self.pose[4] += math.degrees(self.speed / 2.9 * math.tan(steer * 1.22) * step_s)
        for axis, velocity in enumerate(self.velocity()):
            self.pose[axis] += velocity * step_s

    def velocity(self):
        yaw = math.radians(self.pose[4])
        return self.speed * math.cos(yaw), self.speed * math.sin(yaw)


class StandIn:
    """Each public method answers the call of its name; None is an answer without a value."""

    def __init__(self):
        self.lock, self.listeners, self.actors = threading.Lock(), [], {}
        self.calls, self.streams = (socket.create_server(("127.0.0.1", 0)) for _ in range(2))
        self.episode, self.frame, self.time_s, self.last_id, self.images = 1, 1, 0.0, 10, 0
        self.town, self.new_map = "Town01", False
        self.settings, self.weather = FREE_RUNNING, [7.0] * 14
        self.comes_next, self.pictures = None, queue.SimpleQueue()
        for kind in ("spectator", "traffic.stop", "static.prop.mesh"):
            self._place(kind)
        if OPTIONS.get("crowded") == "":
            self._place("vehicle.of.another")

    def _place(self, kind):
        attributes = [["role_name", 4, "hero"], ["number_of_wheels", 2, "4"]]
        self.spawn_actor_with_parent([9, kind, attributes], [[0.0, 90.0, 0.0], [0.0] * 3], 0)

    def _note(self, event):
        if "events" in OPTIONS:
            with open(OPTIONS["events"], "a") as file:
                print(event, file=file)

    def get_episode_info(self):
        return [self.episode, self.get_sensor_token(WORLD_STREAM)]

    def get_sensor_token(self, stream):
        port, loopback = self.streams.getsockname()[1], socket.inet_aton("127.0.0.1")
        return [struct.pack("<IHBB16s", stream, port, 1, 1, loopback)]

    def get_episode_settings(self):
        return self.settings

    def set_episode_settings(self, settings):
        self.settings = settings
        return self.frame

    def get_weather_parameters(self):
        return self.weather

    def set_weather_parameters(self, weather):
        if "fixed_weather" not in OPTIONS:
            self.weather = weather

    def get_vehicle_light_states(self):
        return [[n, 0] for n, a in self.actors.items() if a.description[1].startswith("vehicle")]

    def get_map_info(self):
        return [f"Carla/Maps/{self.town}", [[[x, 1.75, 0.0], [0.0] * 3] for x in (8.0, 26.0)]]

    def load_new_episode(self, town, reset, _layers):
        self.town, self.actors, self.new_map = town or self.town, {}, True
        self._note(f"load {self.town}")
        self.episode, self.weather = self.episode + 1, [0.0] * 14
        self.settings = FREE_RUNNING if reset else self.settings

    def spawn_actor_with_parent(self, description, transform, parent, *_):
        self.last_id += 1
        self.actors[self.last_id] = Actor(description, [*transform[0], *transform[1]], parent)
        return self.get_actors_by_id([self.last_id])[0]

    def get_actor_bounding_box(self, number):
        return [[0.0, 0.0, 0.7], [2.4, 1.0, 0.7], [0.0] * 3, number]

    def get_actors_by_id(self, numbers):
        return [
            [
                n,
                a.parent,
                a.description,
                self.get_actor_bounding_box(n),
                b"",
                self.get_sensor_token(n)[0] if a.parent else b"",
            ]
            for n, a in self.actors.items()
            if n in numbers
        ]

    def tick_cue(self):
        step_s = self.settings[2][1] if self.settings[2][0] else 0.02
        self.frame, self.time_s = self.frame + 1, self.time_s + step_s
        if self.comes_next:
            self.comes_next = self._place(self.comes_next)
        body = struct.pack("<Qdf4i", self.episode, time.time(), step_s, 0, 0, 0, self.new_map)
        self.new_map = False
        for number, actor in self.actors.items():
            actor.move(step_s)
            vehicle = struct.pack("<3f3?ifB", *actor.control, 30.0, 2)
            body += struct.pack(
                "<IB15f54s", number, 1, *self._pose(actor), *actor.velocity(), *[0] * 7, vehicle
            )
        self._send(WORLD_STREAM, self._message(WORLD_MESSAGE, [0] * 6, body))
        for number, actor in self.actors.items():
            if actor.description[1] == "sensor.camera.rgb" and not is_lost(self.frame):
                self._send_image(number, actor)
        return self.frame

    def _pose(self, actor):
        if actor.parent not in self.actors:
            return actor.pose
        x, y, z, _, yaw, _ = self.actors[actor.parent].pose
        forward, turned = actor.pose[0], math.radians(yaw)
        return [
            x + forward * math.cos(turned),
            y + forward * math.sin(turned),
            z + actor.pose[2],
            actor.pose[3],
            yaw,
            0,
        ]

    def _send_image(self, number, camera):
        self.images += 1
        if str(self.images) == OPTIONS.get("exit_at"):
            os._exit(1)
        if str(self.images) == OPTIONS.get("crowded"):
            self.comes_next = "vehicle.of.another"
        given = {name: float(value) for name, kind, value in camera.description[2] if kind != 4}
        size = int(given["image_size_x"]), int(given["image_size_y"]), given["fov"]
        pixels = road.picture(self._pose(camera), *size, not is_hidden(self.frame, self.weather[1]))
        wrong = misstamped(self.frame) if "misstamp" in OPTIONS else None
        pose, body = self._pose(camera), struct.pack("<IIf", *size) + pixels.tobytes()
        pose[0] += 0.3 * (wrong == "pose")
        if "tiles" in OPTIONS:
            pose[0], pose[1] = pose[0] - (2000.4 if pose[0] < 25 else 4000.4), pose[1] + 6000
        for _ in range(1 + (wrong == "doubled")):
            late = {"frames_late": 2 * (wrong == "number"), "late_s": 0.05 * (wrong == "time")}
            self.pictures.put(
                (self.images, number, self._message(IMAGE_MESSAGE, pose, body, **late))
            )

    def _send_pictures(self):
        while True:
            count, stream, message = self.pictures.get()
            time.sleep(float(OPTIONS.get("stall", 0)) * (count == 30))
            self._send(stream, message)

    def _message(self, kind, pose, body, frames_late=0, late_s=0):
        stamp = self.frame + frames_late, self.time_s + late_s
        return struct.pack("<QQd6f", kind, *stamp, *pose) + body

    def _send(self, stream, message):
        for listener in [x for x in self.listeners if x[0] == stream]:
            try:
                listener[1].sendall(struct.pack("<I", len(message)) + message)
            except OSError:
                self.listeners.remove(listener)

    def _command(self, command):
        kind, fields = command[0]
        if kind == 0:
            return [[1, self.spawn_actor_with_parent(fields[0], fields[1], 0)[0]]]
        if kind == 1:
            self.actors.pop(fields[0], None)
        if kind == 2 and fields[0] in self.actors:
            self.actors[fields[0]].control = fields[1]
        if kind == 18 and fields[1] & LOW_BEAM:
            self._note(f"lamps {fields[0]}")
        return [[1, fields[0]]]

    def _answer(self, name, arguments):
        if name == "apply_batch":
            return None, [self._command(command) for command in arguments[0]]
        if name in FIXED_ANSWERS:
            return None, [[1, FIXED_ANSWERS[name]]]
        if name not in IGNORED and (name.startswith("_") or not hasattr(self, name)):
            return f"the stand-in has no {name}", None
        value = None if name in IGNORED else getattr(self, name)(*arguments)
        return None, [[False]] if value is None else [[1, value]]

    def _serve_calls(self, connection):
        unpacker = msgpack.Unpacker()
        while data := connection.recv(1 << 16):
            unpacker.feed(data)
            for _, number, name, (_, *arguments) in unpacker:
                with self.lock:
                    connection.sendall(msgpack.packb([1, number, *self._answer(name, arguments)]))

    def _serve_stream(self, connection):
        (stream,) = struct.unpack("<I", connection.recv(4, socket.MSG_WAITALL))
        with self.lock:
            self.listeners.append((stream, connection))

    def _accept(self, server, serve):
        while True:
            connection, _ = server.accept()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _in_background(serve, connection)

    def _run_freely(self):
        while True:
            with self.lock:
                if not self.settings[0]:
                    self.tick_cue()
            time.sleep(0.02)


def _in_background(work, *arguments):
    threading.Thread(target=work, args=arguments, daemon=True).start()


if __name__ == "__main__":
    standin = StandIn()
    _in_background(standin._accept, standin.calls, standin._serve_calls)
    _in_background(standin._accept, standin.streams, standin._serve_stream)
    _in_background(standin._run_freely)
    _in_background(standin._send_pictures)
    print(standin.calls.getsockname()[1], flush=True)
    sys.stdin.read()
