"""The real driver against the board, on virtual time."""

import random
import termios
from contextlib import suppress

import pytest

from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.interlock import protocol
from firmware_bridge.interlock.chip import PythonChip
from firmware_bridge.interlock.driver import Interlock
from firmware_bridge.interlock.emulator import InterlockEmulator
from firmware_bridge.interlock.protocol import Cause, Command, Message
from firmware_bridge.link import Link
from firmware_bridge.pulsepal.emulator import PulsePalEmulator

FRAME_S = 1 / 60


def wait(board, seconds):
    board.clock.sleep_until(board.clock.now() + seconds)


def frames(board, driver, count, running=True):
    """Ends just after the last beat. Returns `closed` for each frame."""
    closed = []
    for _ in range(count):
        wait(board, FRAME_S)
        before = board.clock.now()
        driver.beat(running)
        assert board.clock.now() == before
        closed.append(driver.closed)
    return closed


def fault_of(action, *arguments):
    with pytest.raises(DeviceError) as raised:
        action(*arguments)
    return raised.value.fault


def assert_latched_until_reset(board, driver, fault):
    assert fault_of(frames, board, driver, 20) == fault and not driver.closed
    changes = len(board.enable_changes)
    for _ in range(6):
        assert fault_of(frames, board, driver, 1) == fault
    driver.reset()
    frames(board, driver, 3, running=False)
    assert len(board.enable_changes) == changes and not board.chip.enable
    assert frames(board, driver, 4)[-1]


@pytest.fixture
def driver(board):
    with Interlock(board.port, board.clock) as opened:
        yield opened


@pytest.fixture
def armed(board, driver):
    assert frames(board, driver, 5)[-1] and board.closed_at(board.clock.now())
    return driver


@pytest.fixture
def wire(board):
    """A second way in to the board's port, for bytes that no driver would send."""
    link = Link(board.port, "interlock", board.clock, exclusive=False)
    yield link
    link.close()


@pytest.fixture
def written(monkeypatch):
    messages, write = [], Link.write
    monkeypatch.setattr(Link, "write", lambda link, data: (messages.append(data), write(link, data)))
    return messages


def report(board, wire):
    wait(board, 0.01)
    return protocol.newest_report(b"".join(iter(wire.read, b"")))


def test_the_checksum_is_the_published_one():
    assert protocol._with_crc(b"123456789")[-2:] == (0x29B1).to_bytes(2, "little")


def test_it_powers_up_off_and_latched_and_heartbeats_alone_do_not_start_it(board, wire):
    for number in range(1, 20):
        wire.write(protocol.encode_message(Message(Command.HEARTBEAT, number, report(board, wire).clock)))
    last = report(board, wire)
    assert (last.version, last.cause, last.number, board.enable_changes) == (2, Cause.STARTED, 19, [])


def test_the_relay_follows_the_gate_and_neither_disarming_nor_closing_latches(board, driver):
    assert not any(frames(board, driver, 10, running=False)) and not board.enable_changes
    for _ in range(2):
        closed = frames(board, driver, 6)
        assert not closed[0] and all(closed[2:])  # The second frame may come before or after the report.
        assert frames(board, driver, 1, running=False) == [False]
        disarmed = board.clock.now()
        wait(board, 0.3)
        assert 0 < board.enable_changes[-1] - disarmed < 0.002
    assert frames(board, driver, 4)[-1]
    driver.close()
    driver.close()
    wait(board, 0.007)  # Two messages on the wire, a tick, and 3 ms for the relay.
    assert not driver.closed and not board.closed_at(board.clock.now())
    wait(board, 0.2)
    driver.open()
    assert frames(board, driver, 4)[-1]


def test_closed_is_never_true_of_an_open_relay_however_the_gate_and_the_host_dither(board, driver):
    chance, seen = random.Random(1), []
    for _ in range(400):
        wait(board, chance.choice([0, 0.002, 0.008, FRAME_S, FRAME_S, 0.035]))
        driver.beat(chance.random() < 0.85)
        seen.append(driver.closed)
        assert not driver.closed or board.closed_at(board.clock.now())
    assert 100 < sum(seen) < 300


@pytest.mark.parametrize("late_s", [0.009, FRAME_S, 2 * FRAME_S, 0.036])
def test_a_late_frame_is_no_stop(board, armed, late_s):
    for _ in range(3):
        wait(board, late_s)
        assert all(frames(board, armed, 3))
    assert len(board.enable_changes) == 1


@pytest.mark.parametrize("frozen_s", [0.26, 3.0])
def test_a_frozen_host_loses_the_relay_within_60_ms_and_does_not_get_it_back(board, armed, frozen_s):
    last_beat = board.clock.now()
    wait(board, frozen_s)
    assert not armed.closed and 0.053 < board.enable_changes[1] - last_beat < 0.056
    assert_latched_until_reset(board, armed, "interlock_timeout")


def test_no_pulse_of_a_free_running_stimulator_reaches_the_subject_60_ms_after_the_host_is_killed(board, armed):
    with PulsePalEmulator(board.clock) as stimulator:
        stimulator.continuous.add(1)
        stimulator.edge(board.clock.now(), trigger_input=1)
        frames(board, armed, 10)
        killed = board.clock.now()
        armed._link.close()
        armed._link = None
        wait(board, 1.5)
    assert killed < board.passed(stimulator.pulses)[-1].time_s < board.relay_changes[-1] < killed + 0.06
    assert stimulator.pulses[-1].time_s > killed + 1.4
    armed.open()  # The next host finds the latch.
    assert_latched_until_reset(board, armed, "interlock_timeout")


def stall(board, driver, seconds):
    """Nothing comes for this long, and then the heartbeats of all the late frames at once. Returns when it began."""
    began = board.clock.now()
    wait(board, seconds)
    for _ in range(int(seconds / FRAME_S)):
        driver.beat(True)
        assert not driver.closed
    return began


def until_s(board, driver, moment_s):
    """Heartbeats as slow as they may be, which makes a long wait quick."""
    while board.clock.now() < moment_s:
        wait(board, min(0.025, moment_s - board.clock.now()))
        driver.beat(True)


@pytest.mark.parametrize("stall_s", [0.056, 0.1, 0.15, 0.247])
def test_a_short_stall_opens_the_relay_as_fast_and_it_closes_after_100_ms_of_heartbeats(board, armed, stall_s):
    assert armed.alarm is None
    began = stall(board, armed, stall_s)
    closed = frames(board, armed, 12)
    _, off_s, on_s = board.enable_changes
    assert 0.053 < off_s - began < 0.056 and board.relay_changes[1] - began < 0.06
    assert 0.1 <= on_s - began - stall_s < 0.103 and not any(closed[:6]) and all(closed[8:])
    assert armed.alarm.fault == "interlock_stall" and f"for {1000 * stall_s:.0f} ms" in armed.alarm.message
    assert all(frames(board, armed, 20)) and armed.alarm is None


def test_a_stall_just_over_250_ms_latches(board, armed):
    wait(board, 0.252)
    assert_latched_until_reset(board, armed, "interlock_timeout")


def test_a_host_that_dies_while_it_catches_up_never_gets_the_relay_back(board, armed, wire):
    stall(board, armed, 0.1)
    frames(board, armed, 2)
    wait(board, 0.5)
    assert len(board.enable_changes) == 2 and report(board, wire).cause == Cause.TIMEOUT


def test_gaps_before_the_host_is_steady_are_one_stall_until_that_has_lasted_250_ms(board, armed):
    for _ in range(3):
        stall(board, armed, 0.07)
    assert frames(board, armed, 10)[-1] and len(board.enable_changes) == 3
    armed.reset()
    frames(board, armed, 6)
    for _ in range(3):
        stall(board, armed, 0.07)
    assert fault_of(stall, board, armed, 0.07) == "interlock_timeout" and len(board.enable_changes) == 6


@pytest.mark.parametrize(
    ("starts_s", "latches"),
    [([0, 0.3], True), ([0, 1.98], True), ([0, 2.02, 29.98], True), ([0, 2.02, 30.02, 32.1], False)],
)
def test_a_second_stall_within_2_s_or_a_third_within_30_s_latches(board, armed, wire, starts_s, latches):
    first_s = board.clock.now()
    for start_s in starts_s[:-1]:
        until_s(board, armed, first_s + start_s)
        stall(board, armed, 0.07)
    until_s(board, armed, first_s + starts_s[-1])
    assert board.closed_at(board.clock.now())
    if not latches:
        stall(board, armed, 0.07)
        assert frames(board, armed, 10)[-1]
        return
    with pytest.raises(DeviceError, match="twice in 2 s, or three times in 30 s"):
        stall(board, armed, 0.07)
    assert armed.alarm is None
    assert_latched_until_reset(board, armed, "interlock_timeout")
    stall(board, armed, 0.07)  # The reset has begun the count afresh.
    assert frames(board, armed, 10)[-1]


def test_a_host_that_ignores_the_reports_cannot_get_round_the_rule(board, armed, wire):
    def send(command, count):
        for _ in range(count):
            last = report(board, wire)
            wire.write(protocol.encode_message(Message(command, last.number + 1, last.clock)))

    wait(board, 0.07)
    send(Command.IDLE, 1)
    send(Command.HEARTBEAT, 8)
    assert len(board.enable_changes) == 2  # Disarming and arming is no way to skip the 100 ms,
    send(Command.HEARTBEAT, 5)
    send(Command.IDLE, 1)
    send(Command.HEARTBEAT, 3)
    assert board.chip.enable
    wait(board, 0.07)
    send(Command.HEARTBEAT, 50)
    assert not board.chip.enable and report(board, wire).cause == Cause.REPEATED_STALLS  # nor to forget a stall.


@pytest.mark.parametrize("pressed_after_s", [0.02, 0.08])
def test_a_touch_of_the_stop_button_during_a_stall_latches(board, armed, pressed_after_s):
    wait(board, pressed_after_s)
    board.set(stop_pressed=True)
    wait(board, 0.002)
    board.set(stop_pressed=False)
    wait(board, 0.05)
    assert_latched_until_reset(board, armed, "interlock_stop")


def test_a_weld_that_a_short_stall_reveals_latches(board, armed):
    board.set(welded=True)
    stall(board, armed, 0.06)
    assert fault_of(frames, board, armed, 6) == "interlock_welded" and len(board.enable_changes) == 2


def test_heartbeats_that_are_held_up_on_the_way_are_a_stall_too(board, armed):
    board.stalled_until = board.clock.now() + 0.12
    closed = frames(board, armed, 20)
    assert not any(closed[3:13]) and closed[-1] and "for over 54 ms" in armed.alarm.message


def test_the_first_firmware_works_as_it_did_and_its_fault_says_to_flash_the_new_one(first_firmware):
    with InterlockEmulator(VirtualClock(), first_firmware) as board, Interlock(board.port, board.clock) as driver:
        assert frames(board, driver, 5)[-1] and not driver.bears_stalls
        with pytest.raises(DeviceError, match=r"no heartbeat for 54 ms; .* flash firmware 2"):
            stall(board, driver, 0.07)
        assert driver.alarm is None
        assert_latched_until_reset(board, driver, "interlock_timeout")


def test_a_host_that_is_away_while_disarmed_finds_no_fault(board, driver):
    for _ in range(2):
        frames(board, driver, 1, running=False)
        wait(board, 2.0)
    assert frames(board, driver, 20)[-1]


def babble(board, wire, chunks):
    """In place of the heartbeats. The pin must drop as if nothing had come, and stay low."""
    last_beat = board.clock.now()
    for chunk in chunks:
        wire.write(chunk)
        wait(board, max(0.002, len(chunk) * 1e-4))
    assert board.clock.now() - last_beat > 0.25
    assert len(board.enable_changes) == 2 and board.enable_changes[1] - last_beat < 0.056


@pytest.mark.parametrize("seed", range(4))
def test_random_bytes_renew_nothing(board, armed, wire, seed):
    chance = random.Random(seed)
    alphabet = range(256) if seed % 2 else [0xA5, 0xA5, 2, 3, 0, 0xFF]
    babble(board, wire, [bytes(chance.choices(alphabet, k=chance.randrange(80))) for _ in range(100)])
    assert_latched_until_reset(board, armed, "interlock_timeout")


@pytest.mark.parametrize("replayed", [slice(-1, None), slice(None)])
def test_replayed_messages_renew_nothing_and_reset_nothing(board, written, armed, wire, replayed):
    babble(board, wire, written[replayed] * 130)
    assert report(board, wire).cause == Cause.TIMEOUT


def test_a_recording_of_a_whole_run_does_not_start_a_board_that_counts_afresh(board, written, armed, wire):
    recording = written.copy()
    board.chip.restart()
    wait(board, 0.5)
    for message in recording:
        wire.write(message)
        wait(board, FRAME_S)
    assert len(board.enable_changes) == 2


@pytest.mark.parametrize("flaw", ["one bit", "old clock", "future clock", "same number", "unknown command", "none"])
def test_a_heartbeat_with_any_one_flaw_renews_nothing(board, armed, wire, flaw):
    first = report(board, wire).number
    for count in range(8 * protocol.MESSAGE_BYTES):
        last = report(board, wire)
        command = 4 if flaw == "unknown command" else Command.HEARTBEAT
        clock = last.clock + {"old clock": -108, "future clock": 60}.get(flaw, 0)
        data = protocol.encode_message(Message(command, last.number + (flaw != "same number"), clock))
        damage = (flaw == "one bit") << count
        wire.write((int.from_bytes(data) ^ damage).to_bytes(len(data)))
        assert count < 4 or board.chip.enable == (flaw == "none")
    assert (report(board, wire).number == first) == (flaw != "none")


def test_noise_between_good_messages_in_both_directions_is_no_stop(board, armed, wire):
    chance = random.Random(0)
    board.babbling = True
    for _ in range(40):
        wire.write(chance.randbytes(chance.randrange(30)) + b"\xa5\x02")
        frames(board, armed, 1)
    assert len(board.enable_changes) == 1 and armed.closed


def test_the_numbers_wrap_round(board, wire):
    for number in (30_000, 60_000, 65_530):
        wire.write(protocol.encode_message(Message(Command.IDLE, number, report(board, wire).clock)))
    wait(board, 0.01)
    with Interlock(board.port, board.clock) as driver:
        assert all(frames(board, driver, 30)[4:]) and report(board, wire).number == 25


@pytest.mark.parametrize("how", ["stop_pressed", "stop_wire_cut"])
def test_the_stop_loop_drops_the_pin_within_1_ms_and_a_bouncing_release_restarts_nothing(board, armed, how):
    pressed = board.clock.now()
    for opened in [True, False] * 5 + [True]:
        board.set(**{how: opened})
        wait(board, 0.0007)
    assert board.enable_changes[1] - pressed < 0.001
    assert fault_of(frames, board, armed, 1) == fault_of(armed.reset) == "interlock_stop"
    for opened in [False, True] * 5 + [False]:
        board.set(**{how: opened})
        wait(board, 0.0007)
    assert_latched_until_reset(board, armed, "interlock_stop")
    assert len(board.enable_changes) == 3


def test_the_firmware_stops_within_1_ms_at_any_moment_of_its_tick_under_a_flood_of_bytes(compiled_chip):
    chip, delays_s = compiled_chip(), []
    with InterlockEmulator(VirtualClock(), chip) as board, Interlock(board.port, board.clock) as driver:
        for phase in range(25):
            assert frames(board, driver, 4)[-1]
            chip.step_s = 10e-6
            driver._link.write(b"\xa5" * 40)
            wait(board, 0.002 + phase * 20e-6)
            board.set(stop_wire_cut=True)
            cut = board.clock.now()
            wait(board, 0.002)
            delays_s.append(board.enable_changes[-1] - cut)
            chip.step_s = 0.0005
            board.set(stop_wire_cut=False)
            wait(board, 0.01)
            driver.reset()
    assert 0 < min(delays_s) < 0.0002 < max(delays_s) < 0.0006


def test_a_stop_that_is_pressed_at_the_start_or_while_disarmed_needs_a_reset_too(board):
    board.set(stop_pressed=True)
    with Interlock(board.port, board.clock) as driver:
        assert fault_of(driver.beat, False) == "interlock_stop"
        board.set(stop_pressed=False)
        assert_latched_until_reset(board, driver, "interlock_stop")


def test_the_first_cause_stays_and_a_pressed_button_refuses_the_reset_of_another(board, armed):
    wait(board, 0.3)
    board.set(stop_pressed=True)
    assert fault_of(armed.reset) == "interlock_stop"
    board.set(stop_pressed=False)
    assert_latched_until_reset(board, armed, "interlock_timeout")


def test_releasing_hold_to_run_is_a_pause_and_its_bounce_does_not_rattle_the_relay(board, armed):
    assert not armed.paused
    released = board.clock.now()
    for bounce in [True, False] * 5 + [True]:
        board.set(hold_released=bounce)
        wait(board, 0.001)
    assert not any(frames(board, armed, 20)) and armed.paused and board.enable_changes[1] - released < 0.001
    for bounce in [False, True] * 5 + [False]:
        board.set(hold_released=bounce)
        wait(board, 0.001)
    assert frames(board, armed, 4)[-1] and not armed.paused and len(board.enable_changes) == 3


def test_pressing_hold_to_run_revives_no_dead_host(board, armed):
    board.set(hold_released=True)
    wait(board, 0.3)
    board.set(hold_released=False)
    assert_latched_until_reset(board, armed, "interlock_timeout")


def test_a_hung_chip_is_reset_to_off_by_its_watchdog(board, armed):
    board.chip.hang()
    hung = board.clock.now()
    assert_latched_until_reset(board, armed, "interlock_watchdog")
    assert 0.01 < board.enable_changes[1] - hung < 0.02


def test_a_reset_in_mid_run_ends_off(board, armed):
    board.chip.restart()
    restarted = board.clock.now()
    assert_latched_until_reset(board, armed, "interlock_restarted")
    assert board.enable_changes[1] - restarted < 0.001


def test_a_welded_relay_is_found_before_arming(board):
    board.set(welded=True)
    driver = Interlock(board.port, board.clock)
    assert fault_of(driver.open) == fault_of(driver.check) == fault_of(driver.reset) == "interlock_welded"
    assert fault_of(driver.beat, True) == "interlock_lost" and not board.enable_changes


@pytest.mark.parametrize("rearmed_after", [1, 10])
def test_a_relay_that_welds_in_a_run_is_found_at_the_next_disarming_however_short(board, armed, rearmed_after):
    board.set(welded=True)
    with suppress(DeviceError):
        frames(board, armed, rearmed_after, running=False)
        assert not any(frames(board, armed, 2))
    assert fault_of(frames, board, armed, 4) == fault_of(armed.reset) == "interlock_welded"
    board.set(welded=False)
    assert_latched_until_reset(board, armed, "interlock_welded")


def test_a_weld_is_reported_over_the_stop_that_revealed_it(board, armed):
    board.set(welded=True, stop_pressed=True)
    wait(board, 0.07)
    assert fault_of(armed.beat, False) == "interlock_welded"


def test_a_relay_that_does_not_close_is_never_reported_closed(board, driver):
    board.set(coil_broken=True)
    assert not any(frames(board, driver, 3))
    assert fault_of(frames, board, driver, 4) == "interlock_not_closing"
    board.set(coil_broken=False)
    assert_latched_until_reset(board, driver, "interlock_not_closing")


def test_a_board_that_cannot_be_heard_opens_its_relay_and_is_a_fault(board, armed):
    board.silent, start = True, board.clock.now()
    assert not any(frames(board, armed, 10)[2:])
    assert fault_of(frames, board, armed, 10) == "interlock_silent" and 0.25 < board.clock.now() - start < 0.3
    assert board.enable_changes[1] - start < 0.11 and fault_of(armed.reset) == "interlock_silent"
    board.silent = False
    assert_latched_until_reset(board, armed, "interlock_silent")


def test_a_port_that_takes_no_more_data_is_a_fault_and_no_write_waits_for_it(board, armed, wire, written):
    termios.tcflow(wire.serial, termios.TCOOFF)
    assert fault_of(frames, board, armed, 16) == "interlock_timeout" and not written
    termios.tcflow(wire.serial, termios.TCOON)
    assert_latched_until_reset(board, armed, "interlock_timeout")


def test_a_stop_button_whose_loop_is_shorted_still_stops_by_wire_and_latches(board, armed):
    board.set(stop_wire_shorted=True, stop_pressed=True)
    wait(board, 0.004)
    assert board.chip.enable and not board.closed_at(board.clock.now())
    assert fault_of(frames, board, armed, 5) == "interlock_not_closing"
    board.set(stop_pressed=False)
    assert_latched_until_reset(board, armed, "interlock_not_closing")


def test_a_reset_right_after_a_fault_waits_for_the_relay_to_open(board, armed):
    board.set(stop_wire_cut=True)
    wait(board, 0.001)
    board.set(stop_wire_cut=False)
    armed.reset()
    assert frames(board, armed, 4)[-1]


def test_an_unplugged_board_is_named_and_a_reset_finds_it_again(board, new_chip, tmp_path):
    port = tmp_path / "interlock"
    port.symlink_to(board.port)
    with Interlock(str(port), board.clock) as driver:
        assert frames(board, driver, 5)[-1]
        board.unplug()
        assert fault_of(frames, board, driver, 1) == "interlock_lost" and not driver.closed
        port.unlink()
        assert not board.closed_at(board.clock.now()) and fault_of(driver.reset) == "interlock_unavailable"
        with InterlockEmulator(board.clock, new_chip()) as again:
            port.symlink_to(again.port)
            driver.reset()
            assert frames(again, driver, 5)[-1]


def test_the_check_writes_nothing_and_says_what_it_finds(board, written):
    check = Interlock(board.port, board.clock).check
    assert check() == "firmware 2, relay open, stop loop closed, hold-to-run pressed or linked"
    board.set(hold_released=True, stop_wire_cut=True)
    assert fault_of(check) == "interlock_stop"
    board.set(stop_wire_cut=False)
    assert check().endswith("hold-to-run released; interlock_stop is latched and needs a reset")
    assert not written and not board.enable_changes


def test_another_version_and_another_device_are_refused_and_sent_nothing(written):
    clock = VirtualClock()
    with InterlockEmulator(clock, PythonChip(version=3)) as newer, PulsePalEmulator(clock) as other:
        assert fault_of(Interlock(newer.port, clock).__enter__) == "interlock_version"
        assert fault_of(Interlock(other.port, clock).__enter__) == "interlock_silent"
    assert not written


def test_the_emulator_runs_on_the_machines_clock_and_does_not_blame_the_host_for_its_own_lateness():
    class Stepped(Clock):
        time_s = 0.0

        def now(self):
            return self.time_s

    clock = Stepped()
    board = InterlockEmulator(clock)
    link = Link(board.port, "interlock", clock)
    for number, (command, pause_s) in enumerate([(3, 0.009)] + [(2, 0.009)] * 4 + [(2, 0.2), (2, 0.009)], 1):
        link.write(protocol.encode_message(Message(command, number, board.chip._clock)))
        clock.time_s += pause_s
        board.service(clock.time_s)
    assert len(board.enable_changes) == 1
    clock.time_s += 0.2
    assert not board.closed_at(clock.time_s)
    link.close()
    board.unplug()
