"""Against a real pymavlink peer on loopback, which plays the autopilot."""

import queue
import socket
import time
from dataclasses import replace

import numpy as np
import pytest
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink
from scipy.spatial.transform import Rotation

from bathyscope.geometry.poses import invert, pose, pose_from_twist
from bathyscope.odometry.odometry import Odometry
from bathyscope.settings import Settings
from bathyscope.simulation import routes
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.survey.survey import Survey
from bathyscope.vehicle import autopilot as ours
from bathyscope.vehicle.autopilot import Autopilot, body_from_mount
from bathyscope_common.errors import InputError
from tests.doubles import truthful_estimates

DIVE = SimulatedDive(
    route=routes.polygon(side_m=1.0), rate_hz=10, tilt_deg=30, surge_m=0.1, size=(80, 60), start_ns=10**18
)
MOUNT = body_from_mount((0, -60, 0), (0.2, -0.05, 0.1))
PATIENCE_S = 20


class Vehicle:
    """The peer, and the Autopilot that is connected to it, on a clock that the test moves."""

    def __init__(self, peer):
        self.peer, self.now_ns, self.senses = peer, DIVE.start_ns, queue.Queue()
        peer.mav = mavlink.MAVLink(peer, srcSystem=7, srcComponent=1)
        peer.first_byte = False  # or mavutil would swap that encoder for its own

    def connect(self, endpoint, **options):
        def on_sense(t_ns, **reading):
            self.senses.put({"t_ns": t_ns, **reading})

        self.autopilot = Autopilot(endpoint, MOUNT, on_sense, now_ns=lambda: self.now_ns, **options)
        return self.autopilot

    def beat(self):
        self.peer.mav.heartbeat_send(mavlink.MAV_TYPE_SUBMARINE, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 0, 0, 0)

    def until(self, kind):
        """All messages up to and including the next of a kind."""
        messages = []
        while not messages or messages[-1].get_type() != kind:
            messages.append(self.peer.recv_match(blocking=True, timeout=PATIENCE_S))
            assert messages[-1] is not None, f"no {kind} came"
        return messages

    def deltas(self, estimates, age_ms=lambda estimate: 80):
        """What the vehicle receives for these estimates. A marker after each shows that nothing more is on its way."""
        received = []
        for estimate in estimates:
            self.now_ns = estimate.t_ns + age_ms(estimate) * 10**6
            self.autopilot(None, estimate)
            self.autopilot._connection.send("ping", 0, 0, 0, 0)
            received += [message for message in self.until("PING") if message.get_type() == "VISION_POSITION_DELTA"]
        return received

    def sensed(self):
        return self.senses.get(timeout=PATIENCE_S)


@pytest.fixture
def vehicle():
    vehicle = Vehicle(mavutil.mavlink_connection("udpin:127.0.0.1:0"))
    with vehicle.connect(f"udpout:127.0.0.1:{vehicle.peer.port.getsockname()[1]}"):
        vehicle.until("HEARTBEAT")
        vehicle.beat()
        vehicle.greeting = vehicle.until("PARAM_REQUEST_READ")
        yield vehicle
    vehicle.peer.close()


@pytest.fixture(scope="module")
def estimates():
    return truthful_estimates(DIVE)


def integrate(deltas):
    """As the message's definition says: turn, then move along the new axes."""
    rotation, position, path = np.eye(3), np.zeros(3), []
    for delta in deltas:
        rotation = rotation @ Rotation.from_rotvec(delta.angle_delta).as_matrix()
        position = position + rotation @ delta.position_delta
        path.append(pose(rotation, position))
    return np.array(path)


def true_path(dive):
    return MOUNT @ dive.world_from_camera @ invert(MOUNT)


def numbers(deltas):
    return [round((delta.time_usec - DIVE.start_ns // 1000) / 1e5) for delta in deltas]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_deltas_add_up_to_the_true_path_of_the_body(vehicle, estimates):
    deltas = vehicle.deltas(estimates)
    assert np.abs(integrate(deltas) - true_path(DIVE)[1:]).max() < 1e-5
    assert {(delta.time_delta_usec, delta.confidence) for delta in deltas} == {(100_000, 100)}
    assert {(delta.get_srcSystem(), delta.get_srcComponent()) for delta in deltas} == {(7, 197)}


def test_flying_ahead_is_forward_for_a_camera_tilted_down(vehicle):
    dive = replace(DIVE, route=routes.line(0.5), surge_m=0.0, sway_deg=0.0)
    assert vehicle.deltas(truthful_estimates(dive))[5].position_delta == pytest.approx([0.035, 0, 0], abs=1e-4)


def test_mounting_angles():
    assert body_from_mount((0, 0, 0))[:3, :3] @ (1, 2, 3) == pytest.approx([3, 1, 2])
    assert body_from_mount((0, -90, 0))[:3, :3] @ (0, -1, 2) == pytest.approx([1, 0, 2])
    assert body_from_mount((0, 0, 90))[:3, :3] @ (0, 0, 1) == pytest.approx([0, 1, 0])


def test_a_loop_closure_is_not_sent_as_motion(vehicle, estimates):
    jump = pose_from_twist(np.array([0, 0, 0.2, 1.0, 0, 0]))
    jumped = [replace(estimate, world_from_camera=jump @ estimate.world_from_camera) for estimate in estimates[10:20]]
    assert np.abs(integrate(vehicle.deltas(estimates[:10] + jumped)) - true_path(DIVE)[1:20]).max() < 1e-5


def test_nothing_is_sent_while_lost_or_for_the_way_made_meanwhile(vehicle):
    deltas = vehicle.deltas(truthful_estimates(replace(DIVE, seconds=1.0, blackouts_s=((0.25, 0.55),))))
    assert numbers(deltas) == [1, 2, 7, 8, 9]
    assert {delta.time_delta_usec for delta in deltas} == {100_000}


def test_a_guessed_scale_is_never_sent(vehicle, caplog):
    """From pictures: the second camera dies, silt hides a climb, and a new piece begins at a range that is guessed."""
    dive = SimulatedDive(
        route=routes.line(6),
        speed_m_s=0.5,
        size=(320, 240),
        altitude_m=1.0,
        heave_m=1.0,
        seconds=9,
        dead=((1, 1.0, 99.0),),
        blackouts_s=((2.0, 5.0),),
        start_ns=DIVE.start_ns,
    )
    odometry = Odometry(dive.rig, Settings())
    estimates = [odometry.step(frame) for frame in dive.frames()]
    in_new_piece = [each for each in estimates[25:] if each.previous_from_camera is not None]
    assert len(in_new_piece) >= 10 and not any(each.metric for each in in_new_piece)
    deltas = vehicle.deltas(estimates)
    sent = [number // 2 for number in numbers(deltas)]
    assert sent == list(range(2, 10))  # with one camera too, while the scale is the one that two measured
    true_m = np.linalg.norm(np.diff(true_path(dive)[:, :3, 3], axis=0), axis=1)[np.subtract(sent, 1)]
    assert [np.linalg.norm(delta.position_delta) for delta in deltas] == pytest.approx(true_m, rel=0.1)
    assert "no scale" in caplog.text


def test_the_step_that_joins_a_piece_without_scale_is_not_sent(vehicle, estimates):
    piece = [replace(estimate, segment=1, metric=False) for estimate in estimates[:3]]
    assert numbers(vehicle.deltas(piece + estimates[3:6])) == [4, 5]


@pytest.mark.causes_failures
def test_an_error_in_reading_the_vehicle_does_not_end_the_reading(vehicle, caplog):
    on_sense, vehicle.autopilot._on_sense = vehicle.autopilot._on_sense, None
    vehicle.peer.mav.attitude_send(0, 0, 0, 1, 0, 0, 0)
    wait_for(lambda: "the autopilot input failed" in caplog.text)
    vehicle.autopilot._on_sense = on_sense
    vehicle.peer.mav.scaled_pressure2_send(0, 1013.25, 0, 0)
    assert "depth_m" in vehicle.sensed()


def test_late_results_are_dropped_and_never_made_up(vehicle, estimates):
    deltas = vehicle.deltas(estimates[:8], age_ms=lambda estimate: {2: 160, 3: 155}.get(estimate.index, 100))
    assert numbers(deltas) == [1, 4, 5, 6, 7]
    assert {delta.time_delta_usec for delta in deltas} == {100_000}


def test_motion_across_a_stall_is_not_sent(vehicle, estimates):
    stalled = [*estimates[:2], *(replace(estimate, t_ns=estimate.t_ns + 3 * 10**9) for estimate in estimates[2:4])]
    assert numbers(vehicle.deltas(stalled)) == [1, 33]


def test_deltas_too_close_for_the_autopilot_are_joined(vehicle):
    dive = replace(DIVE, rate_hz=25, seconds=0.8)
    deltas = vehicle.deltas(truthful_estimates(dive))
    assert {delta.time_delta_usec for delta in deltas[1:]} == {80_000}
    assert np.abs(integrate(deltas) - true_path(dive)[1::2]).max() < 1e-5


@pytest.mark.parametrize(
    ("rate_hz", "metric", "age_ms", "sent", "words"),
    [(10, False, 80, 0, "no scale"), (10, True, 400, 0, "400 ms old"), (2, True, 80, 15, "raise the rate")],
)
def test_a_lasting_trouble_is_reported_once(vehicle, caplog, rate_hz, metric, age_ms, sent, words):
    estimates = truthful_estimates(replace(DIVE, rate_hz=rate_hz, seconds=16 / rate_hz), metric=metric)
    assert len(vehicle.deltas(estimates, lambda estimate: age_ms)) == sent
    assert caplog.text.count(words) == 1


def test_a_starting_range_that_is_set_is_not_asked_for(caplog):
    estimates = truthful_estimates(replace(DIVE, rate_hz=10, seconds=1.6), metric=False)
    autopilot = Autopilot("unopened", MOUNT, print, has_start_range=True)
    for estimate in estimates:
        autopilot(None, estimate)
    assert "first piece that was tracked" in caplog.text
    assert "set start_range_m" not in caplog.text


def test_attitude_and_depth_are_the_cameras(vehicle):
    ned_from_body = DIVE.ned_from_camera[40] @ MOUNT[:3, :3].T
    vehicle.peer.mav.attitude_send(0, *Rotation.from_matrix(ned_from_body).as_euler("xyz"), 0, 0, 0)
    reading = vehicle.sensed()
    assert reading["t_ns"] == vehicle.now_ns
    assert reading["ned_from_camera"] == pytest.approx(DIVE.ned_from_camera[40], abs=1e-6)
    below_m = (ned_from_body @ MOUNT[:3, 3])[2]

    vehicle.peer.mav.scaled_pressure_send(0, 990.0, 0, 0)  # inside the hull
    vehicle.peer.mav.scaled_pressure2_send(0, 1013.25 + 98 * 1.024 * 12, 0, 0)
    assert vehicle.sensed()["depth_m"] == pytest.approx(12 + below_m, abs=1e-3)

    for name, value in ((b"BARO2_GND_PRESS", 90000), (b"BARO_SPEC_GRAV", 1.0)):  # a mountain lake
        vehicle.peer.mav.param_value_send(name, value, mavlink.MAV_PARAM_TYPE_REAL32, 1, 0)
    vehicle.peer.mav.scaled_pressure2_send(0, 900 + 98 * 5, 0, 0)
    assert vehicle.sensed()["depth_m"] == pytest.approx(5 + below_m, abs=1e-3)


def test_the_readings_level_the_map_point_it_north_and_give_depth(vehicle, estimates):
    survey = Survey(DIVE.rig, Settings())
    for estimate in estimates[30:]:  # so that the map does not start out facing north
        vehicle.now_ns, ned_from_body = estimate.t_ns, DIVE.ned_from_camera[estimate.index] @ MOUNT[:3, :3].T
        body_depth_m = DIVE.depth_m[estimate.index] - (ned_from_body @ MOUNT[:3, 3])[2]
        vehicle.peer.mav.attitude_send(0, *Rotation.from_matrix(ned_from_body).as_euler("xyz"), 0, 0, 0)
        vehicle.peer.mav.scaled_pressure2_send(0, 1013.25 + 98 * 1.024 * body_depth_m, 0, 0)
        survey.sense(**vehicle.sensed())
        survey.sense(**vehicle.sensed())
        survey.add(None, estimate)
    assert survey.chart().plane.map_from_world[:3, :3] == pytest.approx(DIVE.site_from_world[:3, :3], abs=1e-4)
    assert survey.situation().record.depth_m == pytest.approx(DIVE.depth_m[-1], abs=0.002)


def test_noise_and_other_systems_are_ignored(vehicle):
    vehicle.peer.write(b"\xfd\xff\x00\x00torn")
    vehicle.peer.write(np.random.default_rng(0).bytes(900))
    boat = mavlink.MAVLink(vehicle.peer, srcSystem=9, srcComponent=1)
    boat.heartbeat_send(mavlink.MAV_TYPE_SURFACE_BOAT, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 0, 0, 0)
    boat.attitude_send(0, 0, 0, 1, 0, 0, 0)
    vehicle.peer.mav.attitude_send(0, np.nan, 0, 0, 0, 0, 0)
    vehicle.peer.mav.scaled_pressure2_send(0, 1013.25, 0, 0)
    assert vehicle.sensed()["depth_m"] == 0


def test_it_asks_for_readings_and_writes_no_parameter(vehicle, caplog):
    commands = [message for message in vehicle.greeting if message.get_type() == "COMMAND_LONG"]
    assert {(command.command, command.target_system, command.param1) for command in commands} == {
        (mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 7, wanted) for wanted in (30, 137)
    }
    for name, value in ((b"VISO_TYPE", 0), (b"VISO_POS_X", 0.2)):
        vehicle.peer.mav.param_value_send(name, value, mavlink.MAV_PARAM_TYPE_REAL32, 1, 0)
    wait_for(lambda: "VISO_TYPE is 0" in caplog.text and "applied twice" in caplog.text)
    kinds = {message.get_type() for message in vehicle.greeting + vehicle.until("HEARTBEAT")}
    assert kinds == {"HEARTBEAT", "COMMAND_LONG", "PARAM_REQUEST_READ"}


def test_listening_answers_the_autopilot_and_reports_its_silence(estimates, caplog, monkeypatch):
    monkeypatch.setattr(ours, "OPTIONS", ours.OPTIONS._replace(heartbeat_timeout_s=0))
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    vehicle = Vehicle(mavutil.mavlink_connection(f"udpout:127.0.0.1:{port}"))
    with vehicle.connect(f"udpin:127.0.0.1:{port}", pressure_sensor=3):
        wait_for(lambda: "no autopilot is heard" in caplog.text)
        vehicle.beat()
        vehicle.until("HEARTBEAT")
        assert numbers(vehicle.deltas(estimates[:3])) == [1, 2]
        vehicle.peer.mav.scaled_pressure3_send(0, 1013.25 + 98 * 1.024, 0, 0)
        assert vehicle.sensed()["depth_m"] == pytest.approx(1, abs=1e-3)
    vehicle.peer.close()


def test_a_vehicle_that_goes_away_does_not_stop_the_dive(vehicle, estimates):
    vehicle.peer.close()
    for estimate in estimates[:5]:
        vehicle.now_ns = estimate.t_ns
        vehicle.autopilot(None, estimate)
    assert vehicle.autopilot._thread.is_alive()


def test_the_pilots_port_is_not_shared():
    station = mavutil.mavlink_connection("udpin:127.0.0.1:0")
    endpoint = f"udpin:127.0.0.1:{station.port.getsockname()[1]}"
    with pytest.raises(InputError, match="in use"), Autopilot(endpoint, MOUNT, print):
        pass
    station.close()


@pytest.mark.parametrize("endpoint", ["", "127.0.0.1:14551", "udpout:127.0.0.1:99999", "tcp:127.0.0.1:1", "dive.tlog"])
def test_an_endpoint_of_another_form_is_refused(endpoint):
    with pytest.raises(InputError, match="udpout:HOST:PORT"), Autopilot(endpoint, MOUNT, print):
        pass
