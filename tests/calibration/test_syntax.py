import re

import pytest

from bathyscope.calibration import load_calibration
from bathyscope.calibration.syntax import MAX_BYTES
from bathyscope_common.errors import InputError
from tests.calibration.files import KALIBR, METASHAPE, RIG, SAMPLES, assert_same, write

SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Windows": lambda text: text.replace("\n", "\r\n"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "blank rows": lambda text: "\n" + text.replace("\n", "\n \n"),
    "a title in a code page": lambda text: ("Étalonnage du 12 mars, épave\n" + text).encode("cp1252"),
    "a title with a colon": lambda text: "Calibration of 12 March: wreck, 10:30\n" + text,
    "a tab for one indent": lambda text: re.sub(r"\n {2,3}(?=[a-z])", "\n\t", text, count=1),
    "no-break spaces": lambda text: text.replace(" ", "\N{NO-BREAK SPACE}"),
    "semicolons and decimal commas": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";")),
    "decimal commas alone": lambda text: re.sub(r"(?<=\d)\.(?=\d)", ",", text),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("name", ["kalibr", "euroc", "opencv", "opencv xml", "ros", "ros ost", "orbslam3"])
def test_however_it_was_saved(tmp_path, name, saved_as):
    declaration = re.compile(r"<\?xml.*\n")
    texts = {file: SAVED_AS[saved_as](declaration.sub("", text)) for file, text in SAMPLES[name].items()}
    assert_same(load_calibration(*write(tmp_path, texts)))


def test_xml_that_declares_another_encoding_than_it_has(tmp_path):
    assert_same(load_calibration(*write(tmp_path, {"a.xml": METASHAPE.encode("utf-16")})), RIG.first_only())


def test_tabs_tight_lists_and_aliases(tmp_path):
    text = KALIBR.replace("resolution: [1280, 960]", "resolution: &size [1280,960]", 1).replace("[1280, 960]", "*size")
    assert_same(load_calibration(*write(tmp_path, {"a.yaml": text.replace("  ", "\t").replace(", ", ",")})))


def test_a_tag_builds_no_object(tmp_path):
    text = f"{KALIBR}x: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']\n"
    assert_same(load_calibration(*write(tmp_path, {"a.yaml": text})))
    assert not (tmp_path / "made").exists()


def laughs(levels):
    return "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, levels))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("#" * (MAX_BYTES + 1), "over 4 MB"),
        ("a: " + "[" * 100_000, "levels of nesting"),
        ("<a>" * 100_000, "levels of nesting"),
        ("a0: &a0 [1]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 60)), "levels of nesting"),
        ("a: &a 1\nb: [" + "*a, " * 101 + "]", "100 YAML aliases"),
        ("".join(f"key{n}: 1\n" for n in range(5001)), "5,000 keys"),
        ("K: [" + "1" * 100_000 + "x, 1]", "where a number should be"),
        (laughs(10), "behind YAML aliases"),
        ("a: &a [*a]", "no finished anchor"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "XML entities"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_limits(tmp_path, text, limit):
    with pytest.raises(InputError, match=limit):
        load_calibration(*write(tmp_path, {"a.yaml": text}))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        load_calibration(tmp_path / "none.yaml")
    with pytest.raises(InputError, match="is a folder"):
        load_calibration(tmp_path)
