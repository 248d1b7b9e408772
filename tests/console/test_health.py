import pytest

from bathyscope.console.feeds import FeedSnapshot
from bathyscope.console.health import HealthCell, describe_agent, find_alarm
from bathyscope.console.pace import PaceMonitor
from bathyscope.frames import FrameSet, PassedOverSet
from tests.console.support import FakeRig


def alarm(rig, age_s=0.1):
    found = find_alarm(FeedSnapshot(age_s=age_s), rig.status())
    return found and found.words


def test_alarms_come_in_order_of_what_they_cost():
    rig = FakeRig()
    assert alarm(rig) is None
    rig.command(recording=False)
    assert alarm(rig) == "Not recording"
    rig.health["left"]["storage"] = "full"
    assert alarm(rig) == "Card full: left"
    assert alarm(rig, age_s=4) == "No pictures"
    rig.ages_s["right"] = None
    assert alarm(rig, age_s=4) == "Waiting for: right"
    rig.ages_s["right"] = 4
    assert alarm(rig, age_s=4) == "Link lost: right"
    rig.ages_s["left"] = 9
    assert alarm(rig, age_s=4) == "Link lost: whole rig"


def test_a_slow_rate_is_not_a_stall():
    rig = FakeRig()
    rig.command(rate_hz=0.2)
    assert (alarm(rig, age_s=6), alarm(rig, age_s=16)) == (None, "No pictures")


@pytest.mark.parametrize(
    ("health", "column", "cell"),
    [
        ({}, "storage", HealthCell("90 min")),
        ({"storage_left_s": 420, "storage": "low"}, "storage", HealthCell("7 min", "warn")),
        ({"storage_left_s": None, "storage_free_bytes": 32 * 10**9}, "storage", HealthCell("32.0 GB")),
        ({"temperature_c": 82}, "temperature", HealthCell("82 °C", "bad")),
        ({"skew_ms": -11.0, "sync": "skewed"}, "skew", HealthCell("11.0 ms", "warn")),
        ({"sync": "no trigger"}, "skew", HealthCell("no trigger", "bad")),
    ],
)
def test_a_pis_health_in_words(health, column, cell):
    rig = FakeRig()
    rig.health["left"] |= health
    assert describe_agent(rig.status()[0])[column] == cell


def test_a_lost_pi_shows_none_of_its_old_figures():
    rig = FakeRig()
    rig.ages_s["left"] = 65
    row = describe_agent(rig.status()[0])
    assert row["link"] == HealthCell("lost 1:05", "bad")
    assert row["temperature"] == row["storage"] == row["skew"] == HealthCell()


def test_the_laptop_is_said_to_be_behind_while_it_is_and_not_for_a_hiccup():
    pace, rig, t_ns = PaceMonitor(), FakeRig(), 0

    def after(steps, passed_over):
        nonlocal t_ns
        for _ in range(steps):
            t_ns += (passed_over + 1) * 200_000_000
            pace.update(FrameSet(t_ns, (), passed_over=(PassedOverSet(t_ns - 1, ()),) * passed_over))
        return find_alarm(FeedSnapshot(tracked_share=pace.tracked_share), rig.status())

    assert (after(30, 0), after(1, 4), after(30, 0)) == (None, None, None)
    behind = after(8, 4)
    assert (behind.words, behind.level) == ("Laptop is behind", "warn") and "20%" in behind.detail
    assert after(5, 0) and after(25, 0) is None
