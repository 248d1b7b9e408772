"""Pairing and the stored timeline, against a rig of pure numbers whose truth is known."""

import random
from dataclasses import dataclass, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bathyscope.sources.live.pairing import OPTIONS, Pairer, StampedShot, pair_all
from bathyscope.sources.live.timeline import common_offsets
from bathyscope_common.store import Entry
from tests.common.examples import frame_info

NAMES, PERIOD_NS, MS = ["left", "middle", "right"], 100_000_000, 1_000_000


@dataclass(frozen=True)
class Pi:
    position: int
    boot: int
    origin_ns: int
    skew_ns: int = 0
    drift: float = 0.0

    def clock(self, true_ns):
        return self.origin_ns + true_ns + round(true_ns * self.drift)

    def shot(self, trigger, edge=True, error_ns=0, **changes):
        """Its name is the trigger's number. `error_ns` is that of the rough offset."""
        true_ns = trigger * PERIOD_NS
        t_ns, edge_ns = self.clock(true_ns + 16 * MS + self.skew_ns), self.clock(true_ns) if edge else None
        info = frame_info(boot=self.boot, t_ns=t_ns, edge_ns=edge_ns, **changes)
        return StampedShot(self.position, info, true_ns - self.clock(true_ns) + error_ns, str(trigger), b"jpeg")


def triggers(shot_set):
    return {shot.name for shot in shot_set.shots if shot}


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_sets_are_right_through_missed_edges_loss_reordering_and_reboots(seed):
    chance, arrivals, sent = random.Random(seed), [], [0] * 100
    for position in range(3):
        pi, reboot = (
            Pi(position, position, chance.randrange(10**15), position * 300_000, chance.uniform(-5e-5, 5e-5)),
            chance.randrange(200),
        )
        error_ns = chance.randrange(4 * MS)
        for trigger in range(100):
            if trigger == reboot:
                pi = replace(pi, boot=10 + position, origin_ns=chance.randrange(10**15))
            if chance.random() > 0.05:
                sent[trigger] += 1
                shot = pi.shot(trigger, trigger in (0, reboot) or chance.random() > 0.1, error_ns)
                arrivals.append((trigger * PERIOD_NS + chance.randrange(250 * MS), shot))
    pairer, sets = Pairer(NAMES, 5), []
    for now_ns, shot in sorted(arrivals, key=lambda arrival: arrival[0]):
        pairer.add(shot, now_ns)
        sets += pairer.ready(now_ns)
    sets += pairer.ready(10**12)
    assert all(len(triggers(each)) == 1 for each in sets)
    assert [each.t_ns for each in sets] == sorted({each.t_ns for each in sets})
    whole = [each for each in sets if None not in each.times_ns]
    assert len(whole) >= 0.9 * sent.count(3)
    measured = [each.times_ns[2] - each.times_ns[0] == pytest.approx(600_000, abs=50_000) for each in whole]
    assert sum(measured) >= len(whole) - 3  # straight after a reboot there may be no shared edge yet


def test_skew_is_measured_from_the_edge_and_the_odd_camera_out_is_left_out():
    pis = [Pi(0, 0, 10**12, skew_ns=9 * MS), Pi(1, 1, 5), Pi(2, 2, 10**14, skew_ns=MS)]
    # A rough offset that is as wrong as the skew would hide it.
    (shot_set,) = pair_all([pis[0].shot(1, error_ns=-9 * MS), pis[1].shot(1), pis[2].shot(1)], NAMES, 5)
    frame = shot_set.frame_set()
    assert frame.pictures[0] is None
    assert frame.pictures[2].t_ns - frame.t_ns == MS
    assert frame.faults == ("left is +9.0 ms out of step, over the limit of 5 ms",)


def test_free_running_sensors_are_paired_by_their_edge_if_the_limit_allows():
    shots = [Pi(0, 0, 0, skew_ns=-15 * MS).shot(1), Pi(1, 1, 77, skew_ns=15 * MS).shot(1)]
    (shot_set,) = pair_all(shots, NAMES[:2], 35)
    assert shot_set.times_ns[1] - shot_set.times_ns[0] == 30 * MS


def test_a_dead_camera_delays_two_sets_and_no_more_and_is_waited_for_again_once_it_is_back():
    left, right, pairer = Pi(0, 0, 0), Pi(1, 1, 9), Pairer(NAMES[:2], 5)
    given = []
    for trigger in range(10):
        pairer.add(left.shot(trigger), trigger * PERIOD_NS)
        given.append(len(pairer.ready(trigger * PERIOD_NS)))
    assert given == [0] * (OPTIONS.patience_ns // PERIOD_NS) + [1, 5, 1, 1, 1, 1]
    pairer.add(right.shot(9), 10**9)  # too late for its own set
    pairer.add(left.shot(10), 10**9)
    assert pairer.ready(10**9) == []
    pairer.add(right.shot(10), 10**9)
    assert pairer.ready(10**9)[0].faults == ()


def test_a_set_counts_for_coverage_only_if_the_rig_was_recording():
    sets = pair_all([Pi(0, 0, 0).shot(0, take=0), Pi(0, 0, 0).shot(1)], NAMES[:1], 5)
    assert [each.frame_set().kept for each in sets] == [False, True]


def from_cards(*cameras):
    offsets = common_offsets([[Entry(shot.info, 0, 0) for shot in shots] for shots in cameras])
    shots = [
        replace(shot, offset_ns=ns)
        for each in zip(cameras, offsets, strict=True)
        for shot, ns in zip(*each, strict=True)
    ]
    return pair_all(shots, NAMES[: len(cameras)], 5)


def hearing(lead, pi, trigger, heard=None, **changes):
    at_ns = (trigger if heard is None else heard) * PERIOD_NS
    return pi.shot(trigger, lead_boot=lead.boot, lead_offset_ns=lead.clock(at_ns) - pi.clock(at_ns) - MS, **changes)


def test_cards_pair_across_a_reboot_of_the_lead_whatever_the_wall_clocks_say():
    lead, reborn, right = Pi(0, 1, 10**12), Pi(0, 2, -3 * 10**9), Pi(1, 3, 10**14, drift=4e-5)
    lefts = [lead.shot(n, wall_ns=10**18) for n in range(30)] + [reborn.shot(n, wall_ns=10**17) for n in range(60, 90)]
    rights = [hearing(lead if n < 65 else reborn, right, n, wall_ns=n * 10**15) for n in range(90)]
    sets = from_cards(lefts, rights)
    assert [triggers(each) for each in sets] == [{str(n)} for n in range(90)]
    assert sets[-1].t_ns - sets[0].t_ns == pytest.approx(89 * PERIOD_NS, abs=3 * MS)


def test_cards_pair_through_a_long_silence_between_pis_whose_crystals_drift():
    lead, right, beats = Pi(0, 1, 0), Pi(1, 2, 10**13, drift=8e-5), range(0, 12_000, 10)
    rights = [hearing(lead, right, n, heard=min(n, 500)) for n in beats]  # for the last 19 minutes: 92 ms of drift
    sets = from_cards([lead.shot(n) for n in beats], rights)
    assert [(triggers(each), each.faults) for each in sets] == [({str(n)}, ()) for n in beats]


def test_cards_pair_though_a_restarted_agent_first_heard_the_lead_late():
    lead, right = Pi(0, 1, 0), Pi(1, 2, 10**13)
    late = replace(lead, origin_ns=-90 * MS)  # nearly a whole period, so that the wrong edge would fit
    sets = from_cards(
        [lead.shot(n) for n in range(20)], [hearing(late if n < 8 else lead, right, n) for n in range(20)]
    )
    assert [(triggers(each), each.faults) for each in sets] == [({str(n)}, ()) for n in range(20)]


def test_after_the_whole_rig_lost_power_time_still_runs_forward():
    shots = [
        Pi(0, boot, 0).shot(n, wall_ns=10**18 - boot * 10**12) for boot in (1, 2) for n in range(boot * 5, boot * 5 + 5)
    ]
    assert [triggers(each) for each in from_cards(shots)] == [{str(n)} for n in range(5, 15)]


def test_a_pi_that_never_heard_the_lead_is_paired_by_wall_clock_with_a_warning(caplog):
    cameras = [
        [Pi(at, at, at * 10**13).shot(n, wall_ns=10**18 + n * PERIOD_NS + at * MS) for n in range(5)] for at in (0, 1)
    ]
    assert [each.faults for each in from_cards(*cameras)] == [()] * 5
    assert "paired by wall clock" in caplog.text
