"""Pictures that OpenCV decodes and `PIL.Image.open` would refuse, warn of, or give another size."""

import io
import struct
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image
from PIL.ExifTags import IFD, Base

from bathyscope.sources.headers import exif_time, picture_size
from bathyscope.sources.pictures import peek
from tests.sources.footage import SIZE, encoded, image

TAKEN = "2024:05:17 10:42:03"

pytestmark = pytest.mark.filterwarnings("error")


def with_segment(marker, content):
    jpeg = encoded(image(1))
    return jpeg[:2] + struct.pack(">BBH", 0xFF, marker, len(content) + 2) + content + jpeg[2:]


def exif_block():
    exif = Image.Exif()
    exif[Base.Orientation] = 6
    exif[IFD.Exif] = {
        Base.DateTimeOriginal: TAKEN,
        Base.OffsetTimeOriginal: "+02:00",
        Base.MakerNote: bytes(200),
        Base.SubsecTimeOriginal: "25",
    }
    return exif.tobytes()


@pytest.mark.parametrize("cut", [0, 150], ids=["whole", "maker's notes cut off"])
def test_the_time_has_its_fraction_and_zone(cut):
    block = exif_block()
    jpeg = with_segment(0xE1, block[: len(block) - cut])
    assert exif_time(jpeg) == f"{TAKEN}.25+02:00"
    assert picture_size(jpeg) == SIZE


@pytest.mark.parametrize(
    ("marker", "content"),
    [(0xE1, b"Exif\0\0MM\0*\0\0\xff\xff"), (0xE1, b"Exif\0\0junk"), (0xE2, b"ICC_PROFILE\0"), (0xE0, b"JFIF")],
)
def test_damaged_metadata_costs_only_the_time(tmp_path, marker, content):
    (tmp_path / "a.jpg").write_bytes(with_segment(marker, content))
    assert peek(tmp_path / "a.jpg", picture_size) == SIZE
    assert peek(tmp_path / "a.jpg", exif_time) is None


def test_a_huge_jpeg_has_its_size_so_that_our_own_limit_can_be_told():
    jpeg = encoded(image(1))
    at = jpeg.index(b"\xff\xc0") + 5
    assert picture_size(jpeg[:at] + struct.pack(">HH", 50_000, 60_000) + jpeg[at + 4 :]) == (60_000, 50_000)


@pytest.mark.parametrize("bigtiff", [False, True])
@pytest.mark.parametrize("byteorder", "<>")
def test_a_tiff_of_floating_point_colour_on_its_side(bigtiff, byteorder):
    file = io.BytesIO()
    tags = [(Base.Orientation, "H", 1, 6), (Base.DateTimeOriginal, "s", 0, TAKEN)]
    tifffile.imwrite(
        file, image(1).astype(np.float32), bigtiff=bigtiff, byteorder=byteorder, photometric="rgb", extratags=tags
    )
    assert picture_size(file.getvalue()) == SIZE
    assert exif_time(file.getvalue()) == TAKEN


def test_pillow_is_not_imported_until_a_header_is_read():
    code = "import sys, bathyscope.sources; assert 'PIL' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_tag_that_points_far_outside_does_not_cost_the_time():
    block = exif_block()
    at = block.index(struct.pack(">HH", Base.MakerNote, 7 if struct.pack(">HH", Base.MakerNote, 7) in block else 1))
    jpeg = with_segment(0xE1, block[: at + 8] + struct.pack(">I", 1 << 28) + block[at + 12 :])
    assert exif_time(jpeg) == f"{TAKEN}.25+02:00"
