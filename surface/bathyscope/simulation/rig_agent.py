"""A real agent on a simulated Pi, as a process. `SimulatedRig` starts it, and it ends with its standard input.

Lines on that input cause mishaps: `press` (the button), `hang` (the camera) and `step SECONDS` (the wall clock).
"""

import argparse
import logging
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import cv2

from bathyscope.simulation.rig_devices import SimulatedCamera, SimulatedClock, SimulatedGpio
from bathyscope_common.rig import RigFile, load_rig
from bathyscope_common.wire import Orders
from bathyscope_edge.agent import Agent
from bathyscope_edge.cameras import Image
from bathyscope_edge.cameras.replay import ReplayCamera
from bathyscope_edge.devices import Devices

SKEW_NS = 80_000  # from each camera to the next


def _demo_scene(rig: RigFile, position: int, folder: Path) -> Callable[[int, Orders], Image]:
    from bathyscope.simulation.rig_demo import DEMO_DIVE

    DEMO_DIVE.render(position, 0.0)  # loads the kernels before the camera has a beat to keep
    set_off_ns: int | None = None

    def scene(t_ns: int, orders: Orders) -> Image:
        nonlocal set_off_ns
        with suppress(OSError, ValueError):
            set_off_ns = set_off_ns or int((folder / "set-off").read_text())
        t_s = 0.0 if set_off_ns is None else min(max(0.0, (t_ns - set_off_ns) / 1e9), float(DEMO_DIVE.t_s[-1]))
        image = DEMO_DIVE.render(position, t_s)
        light = orders.exposure_us * orders.gain / (rig.capture.exposure_us * rig.capture.gain)
        return image if light == 1 else cv2.convertScaleAbs(image, alpha=light ** (1 / 2.2))

    return scene


def _obey_input(agent: Agent, clock: SimulatedClock, camera: object, gpio: SimulatedGpio) -> None:
    # Unbuffered: at exit, the interpreter would wait for the lock of a buffer that this thread is reading.
    with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
        for line in lines:
            match line.split():
                case [b"press"]:
                    gpio.press()
                case [b"hang"] if isinstance(camera, SimulatedCamera):
                    camera.hung = True
                case [b"step", seconds]:
                    clock.wall_error_ns += round(float(seconds) * 1e9)
    agent.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rig", type=Path)
    parser.add_argument("--camera", required=True)
    parser.add_argument("--boot", type=int, default=0, help="another number is another power-up, with a new clock")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s: %(message)s")
    rig, folder = load_rig(arguments.rig), arguments.rig.parent
    position = rig.position(arguments.camera)
    me, clock = rig.camera[position], SimulatedClock(f"{folder} {arguments.camera}", arguments.boot)
    if me.replay:
        replay = ReplayCamera(Path(me.replay), clock)
        wall_ahead_ns = clock.wall_ns() - clock.wall_error_ns - clock.monotonic_ns() + clock.ahead_ns

        def scene(t_ns: int, orders: Orders) -> Image:
            replay.obey(orders)
            return replay.picture(t_ns - position * SKEW_NS + wall_ahead_ns)

    camera = SimulatedCamera(clock, scene if me.replay else _demo_scene(rig, position, folder), position * SKEW_NS)
    camera.readout_ms = replay.readout_ms if me.replay else 0.0
    gpio = SimulatedGpio(folder / "trigger-wire", clock)
    agent = Agent(rig, me.name, Devices(clock, camera, gpio), folder / "monitor.png" if me.monitor else None)
    agent.stop_on_signals()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the surface, which still has orders to give
    threading.Thread(target=_obey_input, args=(agent, clock, camera, gpio), daemon=True).start()
    agent.run()


if __name__ == "__main__":
    main()
