"""One made-up rig, written by hand in each format's own conventions, or by the program that owns the format."""

import cv2
import numpy as np

from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import invert, pose, rotation_from_vector

LEFT = Camera("pinhole", 1280, 960, 1010.5, 1011.25, 645.5, 470.25, (-0.125, 0.0625, 0.0015, -0.0025))
LEFT_FROM_RIGHT = pose(rotation_from_vector(np.array([0.01, -0.04, 0.02])), np.array([0.125, 0.002, -0.003]))
RIGHT = Camera("pinhole", 1280, 960, 1020.5, 1019.75, 630.75, 490.5, (-0.135, 0.0725, -0.001, 0.002), LEFT_FROM_RIGHT)
RIG = Rig((LEFT, RIGHT))
RIGHT_FROM_LEFT = invert(LEFT_FROM_RIGHT)
R, T = RIGHT_FROM_LEFT[:3, :3], RIGHT_FROM_LEFT[:3, 3:]
D1, D2 = np.array([LEFT.distortion]), np.array([RIGHT.distortion])
R1, R2, P1, P2 = cv2.stereoRectify(LEFT.matrix, D1, RIGHT.matrix, D2, LEFT.size, R.copy(), T.copy())[:4]
BODY_FROM_LEFT = pose(rotation_from_vector(np.array([1.2, -0.4, 0.9])), np.array([0.3, -0.1, 0.05]))


def assert_same(rig, truth=RIG, sized=True, atol=1e-6):
    assert len(rig.cameras) == len(truth.cameras)
    for camera, true in zip(rig.cameras, truth.cameras, strict=True):
        assert camera.model == true.model
        assert (camera.width, camera.height) == (true.size if sized else (None, None))
        np.testing.assert_allclose(camera.matrix, true.matrix, atol=atol)
        np.testing.assert_allclose(camera.coefficients, true.coefficients, atol=atol)
        np.testing.assert_allclose(camera.first_from_camera, true.first_from_camera, atol=atol)


def write(folder, texts):
    for name, text in texts.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return [folder / name for name in texts]


def flat(values):
    return np.ravel(values).tolist()


def storage(suffix=".yml", **entries):
    """As OpenCV itself writes them."""
    file = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    for key, value in entries.items():
        file.write(key, value)
    return file.releaseAndGetString()


def _lens(camera, terms, model, indent):
    lines = [
        "camera_model: pinhole",
        f"intrinsics: {[camera.fx, camera.fy, camera.cx, camera.cy]}",
        f"distortion_model: {model}",
        f"{terms}: {list(camera.distortion)}",
        f"resolution: {list(camera.size)}",
    ]
    return "".join(f"{indent}{line}\n" for line in lines)


def camchain(*placings, cameras=RIG.cameras):
    """Each camera's placing is a key and a value, or None."""
    text = ""
    for number, (camera, placing) in enumerate(zip(cameras, placings, strict=True)):
        model = "radtan" if camera.model == "pinhole" else "equidistant"
        text += f"cam{number}:\n" + _lens(camera, "distortion_coeffs", model, "  ")
        text += f"  {placing[0]}: {placing[1]}\n" if placing else ""
    return text


def sensor(camera):
    data = flat(BODY_FROM_LEFT @ camera.first_from_camera)
    lens = _lens(camera, "distortion_coefficients", "radial-tangential", "")
    return f"%YAML:1.0\nsensor_type: camera\nT_BS:\n  cols: 4\n  rows: 4\n  data: {data}\n{lens}"


def _block(key, matrix, tag=""):
    return f"{key}:{tag}\n  rows: {len(matrix)}\n  cols: {len(matrix[0])}\n  data: {flat(matrix)}\n"


def camera_info(camera, rectification, projection):
    return (
        "image_width: 1280\nimage_height: 960\ncamera_name: narrow_stereo\ndistortion_model: plumb_bob\n"
        + _block("camera_matrix", camera.matrix)
        + _block("distortion_coefficients", [[*camera.distortion, 0.0]])
        + _block("rectification_matrix", rectification)
        + _block("projection_matrix", projection)
    )


def _echo(camera, rectification, projection):
    body = f"height: 960\nwidth: 1280\nD: {list(camera.distortion)}\nK: {flat(camera.matrix)}\n"
    body += f"R: {flat(rectification)}\nP: {flat(projection)}\nroi:\n  width: 0\n  height: 0\n---\n"
    return "".join(f"header:\n  seq: {seq}\n{body}" for seq in (1, 2))


def _ost(camera, side, rectification, projection):
    parts = {"camera matrix": camera.matrix, "distortion": [camera.distortion]}
    parts |= {"rectification": rectification, "projection": projection}
    text = f"# oST version 5.0 parameters\n\n[image]\n\nwidth\n1280\n\nheight\n960\n\n[narrow_stereo/{side}]\n\n"
    for name, rows in parts.items():
        text += f"{name}\n" + "".join(" ".join(map(str, flat(row))) + "\n" for row in rows) + "\n"
    return text


def dotted(prefix, camera):
    values = (camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion)
    names = ["fx", "fy", "cx", "cy", "k1", "k2", *(("p1", "p2") if camera.model == "pinhole" else ("k3", "k4"))]
    return "".join(f"{prefix}.{name}: {value}\n" for name, value in zip(names, values, strict=True))


_SIZE = "Camera.width: 1280\nCamera.height: 960\n"
_SIDES = {"LEFT": (LEFT.matrix, D1, R1, P1), "RIGHT": (RIGHT.matrix, D2, R2, P2)}
_OPENCV = {"image_width": 1280, "image_height": 960, "M1": LEFT.matrix, "D1": D1, "M2": RIGHT.matrix, "D2": D2}
KALIBR = camchain(None, ("T_cn_cnm1", RIGHT_FROM_LEFT.tolist()))

SAMPLES = {
    "kalibr": {"camchain.yaml": KALIBR},
    "kalibr, flat": {"camchain.yaml": camchain(None, ("T_cn_cnm1", flat(RIGHT_FROM_LEFT)))},
    "kalibr, through the IMU": {
        "c.yaml": camchain(*(("T_cam_imu", invert(BODY_FROM_LEFT @ c.first_from_camera).tolist()) for c in RIG.cameras))
    },
    "kalibr, as OpenVINS keeps it": {
        "c.yaml": camchain(*(("T_imu_cam", (BODY_FROM_LEFT @ c.first_from_camera).tolist()) for c in RIG.cameras))
    },
    "euroc": {"0.yaml": sensor(LEFT), "1.yaml": sensor(RIGHT)},
    "opencv": {"stereo.yml": storage(**_OPENCV, R=R, T=T)},
    "opencv xml": {"stereo.xml": storage(".xml", **_OPENCV, R=R, T=T)},
    "opencv json": {"stereo.json": storage(".json", **_OPENCV, R=R, T=T)},
    "opencv sample": {
        "extrinsics.yml": storage(R=R, T=1000 * T, R1=R1, R2=R2, P1=P1, P2=P2),
        "intrinsics.yml": storage(**_OPENCV),
    },
    "opencv, rectification only": {"stereo.yml": storage(**_OPENCV, R1=R1, R2=R2, P1=P1, P2=P2)},
    "opencv, a file for each": {
        "a.xml": storage(".xml", intrinsic=LEFT.matrix, distCoeffs=D1, imageSize=np.array([1280, 960])),
        "b.xml": storage(".xml", intrinsic=RIGHT.matrix, distCoeffs=D2, imageSize=np.array([1280, 960])),
        "c.xml": storage(".xml", R=cv2.Rodrigues(R.copy())[0], T=T.ravel()),
    },
    "ros": {"left.yaml": camera_info(LEFT, R1, P1), "right.yaml": camera_info(RIGHT, R2, P2)},
    "ros, echoed": {"left.txt": _echo(LEFT, R1, P1), "right.txt": _echo(RIGHT, R2, P2)},
    "ros ost": {"ost.txt": _ost(LEFT, "left", R1, P1) + _ost(RIGHT, "right", R2, P2)},
    "orbslam3": {
        "s.yaml": f'%YAML:1.0\nCamera.type: "PinHole"\n{dotted("Camera1", LEFT)}{dotted("Camera2", RIGHT)}{_SIZE}'
        + _block("Stereo.T_c1_c2", LEFT_FROM_RIGHT, " !!opencv-matrix")
    },
    "orbslam2": {
        "s.yaml": f"%YAML:1.0\nCamera.fx: 990.0\nCamera.bf: 120.0\n{_SIZE}"
        + "".join(
            _block(f"{side}.{key}", matrix, " !!opencv-matrix").replace("data: ", "data:")
            for side, matrices in _SIDES.items()
            for key, matrix in zip("KDRP", matrices, strict=True)
        )
    },
}

KITTI_ROWS = [[700.5, 0, 600.25, -700.5 * x_m, 0, 700.5, 180.5, 0, 0, 0, 1, 0] for x_m in (0, 0.54, -0.06, 0.47)]
KITTI = "".join(f"P{n}: {' '.join(f'{value:e}' for value in row)}\n" for n, row in enumerate(KITTI_ROWS))
METASHAPE = """<?xml version="1.0" encoding="UTF-8"?>
<calibration>
  <projection>frame</projection>
  <width>1280</width>
  <height>960</height>
  <f>1011.25</f>
  <cx>6</cx>
  <cy>-9.25</cy>
  <b1>-0.75</b1>
  <k1>-0.125</k1>
  <k2>0.0625</k2>
  <p1>-0.0025</p1>
  <p2>0.0015</p2>
</calibration>
"""
