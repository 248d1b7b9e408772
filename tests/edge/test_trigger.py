import sys
import time
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from bathyscope_common.errors import InputError
from bathyscope_common.wire import SENSOR_PERIOD_NS as FRAME_NS
from bathyscope_edge.trigger import gpio, pulses
from bathyscope_edge.trigger.gpio import PiGpio
from bathyscope_edge.trigger.pulses import PwmPulser, SoftwarePulser
from bathyscope_edge.trigger.selector import TriggerMatcher
from tests.common.examples import ORDERS, eventually
from tests.edge.pi import Board


def test_the_lead_hears_its_own_pulse_and_the_button_and_lets_go_of_its_pins(monkeypatch):
    board, presses = Board(monkeypatch), []
    with closing(PiGpio(18, 17, 27)) as header:
        header.on_press(lambda: presses.append(1))
        before_ns = time.monotonic_ns()
        header.pulse()
        assert before_ns <= eventually(header.edges)[0] <= time.monotonic_ns()
        board.buttons[27]()
    assert (board.levels, presses, board.claimed, board.callbacks) == ([0, 1], [1], set(), [])


def test_an_edge_has_the_kernels_stamp_whichever_clock_that_is_on(monkeypatch):
    board = Board(monkeypatch)
    with closing(PiGpio(None, 17, None)) as header:
        then_ns = time.monotonic_ns() - 10**9
        board.edge(then_ns)
        board.edge(then_ns, level=2)
        board.edge(then_ns + time.time_ns() - time.monotonic_ns())
        assert header.edges() == [then_ns, pytest.approx(then_ns, abs=2e8)]
        assert header.edges() == []


def test_the_header_is_found_by_its_driver(monkeypatch, tmp_path):
    board = Board(monkeypatch)
    for number, driver in ((0, "brcm,brcmstb-gpio"), (4, "raspberrypi,rp1-gpio")):
        (tmp_path / f"gpiochip{number}/of_node").mkdir(parents=True)
        (tmp_path / f"gpiochip{number}/of_node/compatible").write_text(f"{driver}\0")
    monkeypatch.setattr(gpio, "CHIPS", tmp_path)
    PiGpio(None, 17, None).close()
    assert board.chips == [4]


def test_gpio_that_cannot_work_is_refused_with_the_fix(monkeypatch):
    board = Board(monkeypatch)
    board.claimed.add(17)
    with pytest.raises(InputError, match="GPIO busy"):
        PiGpio(None, 17, None)
    del board.gpio.lgpio
    with pytest.raises(InputError, match="original RPi"):
        PiGpio(None, 17, None)
    monkeypatch.setitem(sys.modules, "lgpio", None)
    with pytest.raises(InputError, match="install python3-rpi-lgpio"):
        PiGpio(None, 17, None)


@pytest.mark.parametrize(("header", "channel"), [("fe20c000.pwm", 0), ("1f00098000.pwm", 2)])
def test_hardware_pwm_is_low_for_the_exposure_and_never_has_a_duty_above_its_period(
    monkeypatch, tmp_path, header, channel
):
    for number, device in enumerate(("1f0009c000.pwm", header)):
        (tmp_path / device).mkdir()
        (tmp_path / f"pwmchip{number}/pwm{channel}").mkdir(parents=True)
        (tmp_path / f"pwmchip{number}/device").symlink_to(tmp_path / device)
    files = {name: tmp_path / f"pwmchip1/pwm{channel}" / name for name in ("period", "duty_cycle", "enable")}
    for path in files.values():
        path.write_text("0\n")

    def write(self, name, value, real=PwmPulser._write):
        real(self, name, value)
        assert int(files["duty_cycle"].read_text()) <= int(files["period"].read_text()) > 0

    monkeypatch.setattr(pulses, "PWM_CHIPS", tmp_path)
    monkeypatch.setattr(PwmPulser, "_write", write)
    pulser = PwmPulser(18)
    for rate_hz in (5, 10, 1):
        pulser.follow(replace(ORDERS, rate_hz=rate_hz), None)
        period_ns, high_ns, enabled = (int(path.read_text()) for path in files.values())
        assert (period_ns, period_ns - high_ns + 14_260, enabled) == (30 // rate_hz * FRAME_NS, 4_000_000, 1)


def test_pulses_fall_between_frames_and_a_late_one_is_left_out():
    now_ns, pulsed = 10**9, []

    def wait(seconds):
        nonlocal now_ns
        now_ns += round(seconds * 1e9) + (120_000_000 if len(pulsed) == 3 and now_ns < 1.8e9 else 1000)

    pulser = SoftwarePulser(
        SimpleNamespace(pulse=lambda: pulsed.append(now_ns)), SimpleNamespace(monotonic_ns=lambda: now_ns), ORDERS
    )
    pulser.follow(ORDERS, frame_ns=10**9 + 5)
    pulser.run(SimpleNamespace(is_set=lambda: len(pulsed) == 6, wait=wait))
    assert [round((t_ns - 10**9) / FRAME_NS, 2) for t_ns in pulsed] == [5.5, 11.5, 17.5, 29.5, 35.5, 41.5]


def chosen(selector, frames, edges, wall_ns=0):
    """Frame numbers, negative if no edge chose them. An edge is given as the frame that it should choose."""
    numbers, edges = [], sorted(edges)
    for frame in frames:
        while edges and edges[0] <= frame + 1:  # frames are delivered late, so the next edge may be in already
            selector.hear([edges.pop(0) * FRAME_NS - FRAME_NS // 2])
        if choice := selector.choose(frame * FRAME_NS, frame * FRAME_NS + wall_ns, ORDERS):
            numbers.append(-frame if choice.edge_ns is None else frame)
    return numbers


def test_the_beat_is_kept_through_missed_edges_and_a_dead_lead_and_reset_by_its_return():
    selector = TriggerMatcher(wired=True, triggered=False)
    assert chosen(selector, range(1, 45), [4, 10, 22, 37, 43]) == [4, 10, -16, 22, -28, -34, 37, 43]
    assert (selector.missed_edges, selector.missed_frames) == (3, 0)


def test_a_lost_frame_is_made_up_for_by_the_next_and_a_gap_is_counted():
    selector = TriggerMatcher(wired=True, triggered=False)
    frames = [frame for frame in range(1, 36) if frame != 10 and not 20 <= frame <= 31]
    assert chosen(selector, frames, range(4, 36, 6)) == [4, 11, 16, 34]
    assert selector.missed_frames == 2


def test_with_no_wire_pis_that_start_apart_agree_by_the_wall_clock():
    early, late = (
        chosen(TriggerMatcher(False, False), range(start, 40), [], wall_ns) for start, wall_ns in ((1, 0), (9, 10**6))
    )
    assert early[1:] == late == [-12, -18, -24, -30, -36]


def test_every_frame_of_a_triggered_sensor_is_kept():
    assert chosen(TriggerMatcher(wired=True, triggered=True), [6, 12, 18], [6, 18]) == [6, -12, 18]
