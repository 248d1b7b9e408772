import pytest

from bathyscope.sources import open_source
from bathyscope.sources.depth_log import read_depth_log
from bathyscope_common.errors import InputError
from tests.sources.footage import EPOCH_NS, marks, series, times_s

PLAIN = "time_s,depth_m\n0.5,12.25\n1,12.5\n61.5,13\n"


def depths(tmp_path, text):
    (tmp_path / "depth.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    t_ns, depth_m = read_depth_log(tmp_path / "depth.csv")
    return t_ns.tolist(), depth_m.tolist()


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        ("Plongée 3, 17 mai 2024\nSerial,1234\n\n" + PLAIN.replace("\n", "\n,\n")).encode("cp1252"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        '"Time","Depth"\n"0,5","12,25"\n"1","12,5"\n"61,5","13"\n',
        "0.5,12.25\n1,12.5\n61.5,13",
        "# t [ms]   depth [cm]\n500   1225\n1000  1250\n61500 1300\n",
        "temp,Depth,Time\nC,mm,ms\n9,12250,500\n9,12500,1000\n9,13000,61500\n",
        "Time,Depth\n0:00.5,12.25\n0:01,12.5\n1:01.5,13\n",
        "time,depth\n# 0,11\n500 ms,1225 cm\n1000 ms,1250 cm\n61500 ms,1300 cm\nTotal,3775\n",
        "time,z\n0.5,-12.25\n1,-12.5\n61.5,-13\n",
        "time,depth\n0,\n1,12.5\n0.5,12.25\n2,NaN\ntime,depth\n61.5,13\n62",
    ],
)
def test_a_depth_log_however_it_was_saved(tmp_path, text):
    assert depths(tmp_path, text) == ([500_000_000, 10**9, 61_500_000_000], pytest.approx([12.25, 12.5, 13]))


@pytest.mark.parametrize(
    "text",
    [
        "time,depth\n1715942523,1\n1715942523.5,2\n",
        "time,depth\n1715942523000,1\n1715942523500,2\n",
        "1715942523000000000,1\n1715942523500000000,2\n",
        "time,depth\n2024-05-17T12:42:03+02:00,1\n2024-05-17T10:42:03.5Z,2\n",
        "Date;Time;Depth\n17.05.2024;10:42:03;1\n17.05.2024;10:42:03;2\n",
        "time depth\n5/17/2024 10:42:03 AM 1\n5/17/2024 10:42:03.500 AM 2\n",
        "time;depth\n1.715.942.523,0;1\n1.715.942.523,5;2\n",
    ],
)
def test_times_of_day(tmp_path, text):
    assert depths(tmp_path, text) == ([EPOCH_NS, EPOCH_NS + 500_000_000], [1, 2])


def test_feet_and_a_dive_past_midnight(tmp_path):
    t_ns, depth_m = depths(tmp_path, "time,Depth (ft)\n23:59:59,10\n00:00:01,20\n")
    assert (t_ns[1] - t_ns[0], depth_m) == (2 * 10**9, pytest.approx([3.048, 6.096]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        pytest.param("1," * 6000, "limit of 10,000 characters", id="a long line"),
        ("", "no rows of numbers"),
        ("time,depth\n0,5,12,25\n1,0,12,5\n", "line 2: there are more cells than the header"),
        ("time,depth\n01/02/2024 10:00:00,1\n01/02/2024 10:00:01,2\n", "day or the month first"),
        ("time,depth\n0,1\n100,2\n200,3\n", "no unit"),
        ('time,depth\n0,"1,250"\n1,"1,300"\n', "decimal comma or a thousands mark"),
        ("time,depth\n0,1\n1,deep\n2,3\n", "line 3: 'deep' is not a number"),
        ("time,depth\n0,12250\n1,12500\n", "depth_mm"),
        ("time,depth\n#DIV/0!,1\n1,2\n2,3\n", "line 2: '#DIV/0!' is not a number"),
        ("time,pressure\n0,1013\n1,1100\n", "no column of depth"),
        ("0,1,2\n1,2,3\n", "3 unnamed columns"),
        ("time,depth\n0,1\n", "fewer than two"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        depths(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("times.txt", "0\n0.5\n2.25\n"),
        ("times.txt", "Dive 3\r\n\r\n0,0\r\n0,5\r\n2,25\r\n"),
        ("timestamps.txt", "00:00:00.000\n00:00:00.500\n00:00:02.250\n"),
        ("timestamps.csv", "frame,time_ms\n0,0\n1,500\n2,2250\n"),
        ("timestamps.csv", "file;time\nC:\\dive\\2.JPG;2,25\n0.jpg;0\n1.jpg;0,5\n"),
        ("data.csv", "0,0.jpg\n500000000,1.jpg\n2250000000,2.jpg\n"),
    ],
)
def test_a_table_of_times_beside_the_pictures(tmp_path, name, text):
    (series(tmp_path, "{}.jpg", range(3)) / name).write_text(text)
    source = open_source([tmp_path])
    assert (marks(source), times_s(source)) == ([(0,), (1,), (2,)], [0, 0.5, 2.25])


@pytest.mark.parametrize("text", ["time,depth\n" + "".join(f"{n / 2},9\n" for n in range(20)), "notes\n"])
def test_a_table_of_something_else_is_not_taken_for_times(tmp_path, text):
    (series(tmp_path, "{}.jpg", range(3)) / "data.csv").write_text(text)
    assert times_s(open_source([tmp_path])) == [0, 1, 2]


def test_a_faulty_table_is_refused_unless_a_rate_overrules_it(tmp_path):
    (series(tmp_path, "{}.jpg", range(3)) / "times.txt").write_text("0.5\n0.5\n0.7\n")
    with pytest.raises(InputError, match="line 2: two pictures have the same time"):
        open_source([tmp_path])
    assert times_s(open_source([tmp_path], rate_hz=2)) == [0, 0.5, 1]
