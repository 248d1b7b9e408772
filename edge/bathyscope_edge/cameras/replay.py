"""A camera that plays back a recording, to rehearse a dive on the bench."""

import re
from bisect import bisect_right
from pathlib import Path

import cv2
import numpy as np

from bathyscope_common import store
from bathyscope_common.errors import InputError
from bathyscope_common.wire import SENSOR_PERIOD_NS
from bathyscope_edge.cameras import CameraFault, Image
from bathyscope_edge.cameras.paced import PacedCamera
from bathyscope_edge.clock import Clock


class ReplayCamera(PacedCamera):
    """Shows its first picture until the rig records, and then plays forwards and backwards, so that it never jumps.

    A frame store is played at its own pace (its latest take, unless one is named), and a folder of pictures at
    one for each trigger.
    """

    sensor = "replay"

    def __init__(self, folder: Path, clock: Clock) -> None:
        super().__init__(clock)
        self._times_ns: list[int] = []  # since the take began; none for a folder of pictures
        self._paths = self._read_store(folder) or _pictures_in(folder)
        if not self._paths:
            raise InputError(f"{folder} holds no pictures to replay; name one camera's folder of a store, or of JPEGs")

    def _read_store(self, folder: Path) -> list[Path]:
        runs = store.list_runs(folder)
        take = folder / store.take_name(runs[-1][0]) if runs else folder
        paths = []
        for index in filter(store.identify, sorted(take.glob(store.INDEXES))):
            camera, entries = store.read_index(index)
            self.readout_ms = camera.readout_ms if camera else self.readout_ms
            for info in (entry.info for entry in entries):
                self._times_ns.append(info.wall_ns - info.began_ns)
                paths.append(store.picture_path(take.parent, info.take, info.run, info.number))
        return paths

    def picture(self, shared_ns: int) -> Image:
        played_ns = max(0, shared_ns - self.orders.began_ns) if self.orders.recording else 0
        if self._times_ns:
            at_ns = _to_and_fro(played_ns, self._times_ns[-1])
            index = max(0, bisect_right(self._times_ns, at_ns + SENSOR_PERIOD_NS // 2) - 1)
        else:
            index = _to_and_fro(played_ns // self.orders.period_ns, len(self._paths) - 1)
        content = store.read_picture(self._paths[index])
        flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
        image = cv2.imdecode(np.frombuffer(content, np.uint8), flags) if content else None
        if image is None:
            raise CameraFault(f"{self._paths[index]} cannot be read as a picture; remove it")
        return image


def _pictures_in(folder: Path) -> list[Path]:
    suffixes = (".jpg", ".jpeg", ".png", ".tif", ".tiff")
    paths = [path for path in folder.glob("[!.]*") if path.suffix.lower() in suffixes]
    return sorted(paths, key=lambda path: ([int(digits) for digits in re.findall(r"\d+", path.name)], path.name))


def _to_and_fro(position: int, end: int) -> int:
    return end - abs(position % (2 * end) - end) if end > 0 else 0
