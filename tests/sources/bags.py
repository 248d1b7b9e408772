"""Bags written by `rosbags`."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

KINDS = ("dive.bag", "sqlite", "mcap")


def raw(pixels, encoding="bgr8", padding=0):
    rows = np.pad(np.ascontiguousarray(pixels).view(np.uint8).reshape(len(pixels), -1), ((0, 0), (0, padding)))
    fields = {"height": pixels.shape[0], "width": pixels.shape[1], "encoding": encoding, "step": rows.shape[1]}
    return "Image", {**fields, "is_bigendian": int(pixels.dtype.byteorder == ">"), "data": rows.ravel()}


def compressed(data, name="jpeg"):
    return "CompressedImage", {"format": name, "data": np.frombuffer(data, np.uint8)}


def info(camera):
    """R turns the camera into a frame whose x axis is the baseline, which here is the first camera's own."""
    projection = np.column_stack([camera.matrix, -camera.matrix @ camera.first_from_camera[:3, 3]])
    matrices = {"d": camera.distortion, "k": camera.matrix, "r": camera.first_from_camera[:3, :3], "p": projection}
    fields = {"height": camera.height, "width": camera.width, "distortion_model": "plumb_bob"}
    return "CameraInfo", {**fields, **{name: np.array(value, float).ravel() for name, value in matrices.items()}}


def write_bag(path, messages, latency_ns=3_000_000):
    """`messages` are (topic, stamp, message). A path that ends in .bag is ROS 1; "mcap" in its name picks MCAP."""
    first = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if first else Stores.ROS2_HUMBLE)
    storage = rosbag2.StoragePlugin.MCAP if "mcap" in path.name else rosbag2.StoragePlugin.SQLITE3
    connections = {}
    with rosbag1.Writer(path) if first else rosbag2.Writer(path, version=8, storage_plugin=storage) as writer:
        for topic, t_ns, (kind, fields) in sorted(messages, key=lambda message: message[1]):
            kind = f"sensor_msgs/msg/{kind}"
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            stamp = store.types["builtin_interfaces/msg/Time"](*divmod(int(t_ns), 10**9))
            header = store.types["std_msgs/msg/Header"](*[0] * first, stamp, "camera")
            if "k" in fields:
                fields = {name.upper() if first and len(name) == 1 else name: v for name, v in fields.items()}
                window = store.types["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
                fields |= {"binning_x": 0, "binning_y": 0, "roi": window}
            serialize = store.serialize_ros1 if first else store.serialize_cdr
            writer.write(
                connections[topic], int(t_ns) + latency_ns, serialize(store.types[kind](header, **fields), kind)
            )
    return path
