import pytest

from tests import outside
from tests.outside import outside_data

# A skip that escaped would pass unseen, so both outcomes are caught and the kind is asserted.
SKIPPED, FAILED = pytest.skip.Exception, pytest.fail.Exception


def outcome(*arguments):
    try:
        return outside_data(*arguments)
    except (SKIPPED, FAILED) as error:
        return type(error)


@pytest.fixture
def reef(tmp_path, monkeypatch):
    monkeypatch.setattr(outside, "REPOSITORY", tmp_path / "repository")
    monkeypatch.delenv("BATHYSCOPE_DATA", raising=False)
    monkeypatch.setenv("CI", "true")
    (tmp_path / "shared/data/reef").mkdir(parents=True)
    return tmp_path / "shared/data/reef"


def test_data_beside_the_repository_is_found_from_any_working_directory(reef, monkeypatch):
    monkeypatch.chdir(reef)
    assert outcome("reef") == reef
    assert outcome("wreck") is SKIPPED


def test_the_variable_names_another_folder_and_a_wrong_one_fails(reef, monkeypatch):
    (reef / "left").mkdir()
    monkeypatch.setenv("BATHYSCOPE_DATA", str(reef))
    assert outcome("left") == reef / "left"
    monkeypatch.setenv("BATHYSCOPE_DATA", str(reef / "mistyped"))
    assert outcome("left") is FAILED


def test_a_missing_program_skips_only_outside_ci(reef, monkeypatch):
    assert outcome("reef", ("no-such-program",)) is FAILED
    monkeypatch.delenv("CI")
    assert outcome("reef", ("no-such-program",)) is SKIPPED
