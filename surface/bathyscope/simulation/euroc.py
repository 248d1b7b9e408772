"""Save a simulated dive in the layout of the EuRoC datasets, which most odometry programs read."""

from collections.abc import Iterable
from pathlib import Path

import yaml

from bathyscope.frames import FrameSet
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import quat_xyzw_from_rotation


def write_euroc(
    folder: Path, rig: Rig, frames: Iterable[FrameSet], t_ns: Array, world_from_camera: Array, rate_hz: float
) -> None:
    """The body is the first camera. Each picture is named by its own time."""
    homes = [folder / "mav0" / f"cam{index}" for index in range(len(rig.cameras))]
    lists = [["#timestamp [ns],filename"] for _ in homes]
    for home, camera in zip(homes, rig.cameras, strict=True):
        (home / "data").mkdir(parents=True)
        (home / "sensor.yaml").write_text(_sensor(camera, rate_hz))
    for frame in frames:
        for home, rows, picture in zip(homes, lists, frame.pictures, strict=True):
            if picture is not None:
                (home / "data" / f"{picture.t_ns}.jpg").write_bytes(bytes(picture.content))
                rows.append(f"{picture.t_ns},{picture.t_ns}.jpg")
    for home, rows in zip(homes, lists, strict=True):
        (home / "data.csv").write_text("\n".join(rows) + "\n")
    _write_truth(folder / "mav0" / "state_groundtruth_estimate0", t_ns, world_from_camera)


def _sensor(camera: Camera, rate_hz: float) -> str:
    fisheye = camera.model == "fisheye"
    sensor = {
        "sensor_type": "camera",
        "T_BS": {"cols": 4, "rows": 4, "data": camera.first_from_camera.ravel().tolist()},
        "rate_hz": rate_hz,
        "resolution": list(camera.size),
        "camera_model": "pinhole",
        "intrinsics": [camera.fx, camera.fy, camera.cx, camera.cy],
        "distortion_model": "equidistant" if fisheye else "radial-tangential",
        "distortion_coefficients": camera.coefficients[: max(4, len(camera.distortion))].tolist(),
    }
    return yaml.safe_dump(sensor, default_flow_style=None, sort_keys=False)


def _write_truth(home: Path, t_ns: Array, world_from_camera: Array) -> None:
    rows = ["#timestamp [ns],p_x [m],p_y [m],p_z [m],q_w,q_x,q_y,q_z"]
    quats_wxyz = quat_xyzw_from_rotation(world_from_camera[:, :3, :3])[:, [3, 0, 1, 2]]
    for time_ns, position, quat in zip(t_ns, world_from_camera[:, :3, 3], quats_wxyz, strict=True):
        rows.append(",".join([str(time_ns), *(f"{value:.9f}" for value in (*position, *quat))]))
    home.mkdir()
    (home / "data.csv").write_text("\n".join(rows) + "\n")
