import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.capabilities import Output
from firmware_bridge.clock import Clock, VirtualClock
from firmware_bridge.errors import DeviceError
from firmware_bridge.link import Link
from firmware_bridge.stimjim import protocol
from firmware_bridge.stimjim.driver import Stimjim
from firmware_bridge.stimjim.electrodes import CurrentCheck, Measurement
from firmware_bridge.stimjim.emulator import StimjimEmulator
from firmware_bridge.stimjim.protocol import Echo, Ended, Report, Started, StoredTrain, TrainStage
from tests.firmware_bridge.asking import give, pulses_of

OUTPUTS = [Output(1, 250), Output(2, 400, 0)]

# What the maker's firmware printed for these two lines.
STORE, TRIGGER = b"S0,1,3,2000,1000;-100,0,200;0,0,100;100,0,200\n", b"T0\n"
TRAIN = StoredTrain(
    (1, 3), 2000, 1000, (TrainStage((-100, 0), 200), TrainStage((0, 0), 100), TrainStage((100, 0), 200))
)
ECHO = (
    b"----------------------------------\r\nParameters for PulseTrain[0]\r\n"
    b"  mode[ch0]: 1 (Current output)\r\n  mode[ch1]: 3 (No output (grounded))\r\n"
    b"  period:    2000 usec (0.002 sec, 500.000 Hz)\r\n  duration:  1000 usec (0.001 sec)\r\n\r\n"
    b"  stage    duration     output0   output1\r\n"
    b"    0      200 usec     -100uA        0uA\r\n"
    b"    1      100 usec        0uA        0uA\r\n"
    b"    2      200 usec      100uA        0uA\r\n"
    b"----------------------------------\r\n\r\n"
)
REPORT = (
    b"\r\nStarted T train with parameters of PulseTrain 0\r\nTrain complete. Delivered 1 pulses.\r\n"
    b"Current/Voltage by stage: \r\n           Ch0                Ch1 \r\n"
    b"Stage 0  -100uA,               0uA,          \r\n"
    b"Stage 1     0uA,               0uA,          \r\n"
    b"Stage 2    99uA,               0uA,          \r\n"
)


@pytest.fixture
def device():
    with StimjimEmulator(VirtualClock()) as emulator:
        yield emulator


@pytest.fixture
def raw(device):
    """Write bytes to the emulator, as another program would, and return its answer."""
    link = Link(device.port, "stimulator", device.clock, exclusive=False)

    def write(data):
        link.write(data)
        device.clock.sleep_until(device.clock.now() + 0.01)
        return link.read()

    yield write
    link.close()


@pytest.fixture
def driver(device):
    with Stimjim(device.port, OUTPUTS, device.clock) as opened:
        yield opened


def frames(driver, device, counts, count=1):
    sent = []
    for _ in range(count):
        began = device.clock.now()
        sent.append(give(driver, counts, began + 1 / 120))
        device.clock.sleep_until(began + 1 / 60)
    return sent


def fault_of(driver, device, counts, count=20):
    with pytest.raises(DeviceError) as raised:
        frames(driver, device, counts, count)
    return raised.value


@given(st.integers(1, 500))
def test_the_firmwares_own_text_is_parsed_however_it_is_cut(size):
    parser, text = protocol.Parser(), ECHO + REPORT
    parser.stages = 3
    replies = [reply for first in range(0, len(text), size) for reply in parser.feed(text[first : first + size])]
    assert replies == [Echo(0, TRAIN), Started(0), Ended(1), Report(1, ((-100, 0), (0, 0), (99, 0)))]


def test_the_emulator_prints_what_the_firmware_prints(raw):
    assert protocol.store(0, TRAIN) == STORE and (len(ECHO), len(REPORT)) == (434, 51 + 242)
    assert raw(STORE) == ECHO
    assert raw(TRIGGER) == REPORT.replace(b" 99uA", b"100uA")


def test_the_emulator_has_the_firmwares_traps(device, raw):
    raw(b"S0,1,3,2000,1000;-3340,0,200;0,x,100;3340,0,200\nTrain complete.\n")
    assert [(round(pulse.first_ua), pulse.second_us) for pulse in device.pulses] == [(3325, 0)]
    raw(b"Ready to go!\n")
    device.edge(0)
    assert len(device.pulses) == 2 and not device.safe
    raw(b"S0,1,3,2000,5000;-100,0,200\nT0\n")
    assert len(device.pulses) == 5


@pytest.mark.parametrize(("output", "current_ua"), [(OUTPUTS[0], 3301), (OUTPUTS[0], -1), (Output(1, 250, 19), 100)])
def test_what_the_firmware_would_garble_cannot_be_asked_for(output, current_ua):
    with pytest.raises(ValueError, match=r"outside 0 to 3300 uA|under the 20 us"):
        protocol.one_pulse_each([output], pulses_of([output], [current_ua]))
    assert len(protocol.one_pulse_each([output], pulses_of([Output(1, 20, 20)], [3300])).stages) == 3


def test_each_send_gives_one_balanced_pulse_an_output_and_then_nothing(device, driver):
    began = device.clock.now()
    assert frames(driver, device, [3300, 40]) == [True] and frames(driver, device, [0, 1]) == [True]
    device.clock.sleep_until(began + 5)
    assert [pulse[1:7] for pulse in device.pulses] == [
        (1, -3300, 3300, 250, 100, 250),
        (2, -40, 40, 400, 0, 400),
        (2, -1, 1, 400, 0, 400),
    ]
    assert [pulse.time_s - began for pulse in device.pulses] == pytest.approx([0, 600e-6, 1 / 60], abs=1e-6)
    assert device.slots[0].stages == () and device.slots[1].modes == (1, 1)


def test_the_measured_current_comes_with_the_next_frame_and_a_frame_without_pulses_empties_the_slot(device, driver):
    frames(driver, device, [300, 85])
    assert driver.measured == [] and not device.safe
    assert frames(driver, device, [0, 0]) == [True]
    assert driver.measured == [Measurement(1, 300, -300, 300), Measurement(2, 85, -85, 85)] and device.safe
    assert driver.measured[0].current_ua == 300
    frames(driver, device, [0, 0])
    assert driver.measured == []


def test_a_late_pulse_is_dropped(device, driver):
    assert not give(driver, [100, 0], device.clock.now() - 1e-6)
    frames(driver, device, [0, 0], 3)
    assert device.pulses == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b";100,", b";1x0,"),
        (b"-100", b"-900"),
        (b",500", b",50000"),
        (b"S1,1", b"S1,0"),
        (b"S1", b"S0"),
        (b"250", b"25"),
    ],
)
def test_a_damaged_line_is_never_fired(device, driver, old, new):
    frames(driver, device, [100, 0])
    device.mangle = lambda line: line.replace(old, new)
    error = fault_of(driver, device, [100, 0], 1)
    assert error.fault == "stimulator_error" and "another pulse" in error.message and len(device.pulses) == 1


def test_a_damaged_trigger_finds_an_empty_slot(device, driver):
    device.mangle = lambda line: b"T" if line == b"T1" else line
    assert fault_of(driver, device, [100, 0]).fault == "stimulator_error" and device.pulses == []


@pytest.mark.parametrize(
    ("setting", "value", "words"),
    [("load_ohms", math.inf, "open lead"), ("load_ohms", 20_000, "-685 and 685"), ("anodic_gain", 1.3, "too much")],
)
def test_a_wrong_current_is_an_electrode_error_on_its_output(device, driver, setting, value, words):
    getattr(device, setting)[2] = value
    error = fault_of(driver, device, [1000, 1000])
    assert error.fault == "electrode_error" and "output 2" in error.message and words in error.message
    assert sum(pulse.output == 1 for pulse in device.pulses) == 3


@pytest.mark.parametrize(
    ("first_ua", "second_ua", "words"),
    [
        *[(-85, 85, None), (-115, 115, None), (-93, 108, None)],
        *[(-84, 85, "little"), (-85, 84, "little"), (100, -100, "little")],
        *[(-116, 115, "much"), (-115, 116, "much"), (-92, 108, "unbalanced"), (-108, 92, "unbalanced")],
    ],
)
def test_the_tolerance_is_a_tenth_and_5_ua(first_ua, second_ua, words):
    problem = Measurement(1, 100, first_ua, second_ua).problem
    assert words in problem if words else problem is None


def test_three_wrong_pulses_in_ten_are_a_fault_and_fewer_are_not():
    watch, right, wrong = CurrentCheck(), Measurement(1, 100, -100, 100), Measurement(1, 100, 0, 0)
    for pulse in [wrong, wrong._replace(output=2), *[right] * 4] * 2 + [wrong, *[right] * 3]:
        watch.check(pulse)
    with pytest.raises(DeviceError):
        watch.check(wrong)


def test_no_current_that_the_load_can_take_is_a_fault(device, driver):
    for current_ua in [*range(1, 60), *range(60, 3301, 60)]:
        assert frames(driver, device, [current_ua, current_ua]) == [True]


def test_an_expired_trigger_is_measured_as_nothing_and_three_in_a_row_are_a_fault(device, driver):
    for _ in range(3):
        device.printing_s = 0.005
        frames(driver, device, [100, 0], 2)
        assert driver.measured == [Measurement(1, 100, 0, 0)]
        device.printing_s = 0.0
        frames(driver, device, [100, 0])
    device.printing_s = 0.005
    assert frames(driver, device, [100, 0], 2) == [False, False]
    assert "no pulse for 3" in fault_of(driver, device, [100, 0], 1).message


def test_more_than_one_pulse_for_a_trigger_is_a_fault(device, driver):
    reply = device.reply
    device.reply = lambda data: reply(data.replace(b"Delivered 1", b"Delivered 2"))
    assert "2 pulses" in fault_of(driver, device, [100, 0], 2).message


@pytest.mark.parametrize("counts", [[0, 0], [100, 100]])
@pytest.mark.parametrize(
    ("harm", "fault"),
    [
        (lambda device: setattr(device, "silent", True), "stimulator_silent"),
        (lambda device: setattr(device, "babbling", True), "stimulator_error"),
        (StimjimEmulator.unplug, "stimulator_lost"),
        (StimjimEmulator.restart, "stimulator_error"),
    ],
)
def test_a_failing_device_is_a_named_fault_with_or_without_pulses(device, driver, harm, fault, counts):
    frames(driver, device, counts, 2)
    harm(device)
    assert fault_of(driver, device, counts, 18).fault == fault
    assert len(device.pulses) <= 6


@pytest.mark.parametrize("pulses_before", [0, 1])
def test_a_device_that_is_slow_to_answer_withholds_pulses_without_a_fault(device, driver, pulses_before):
    device.clock.sleep_until(10)
    frames(driver, device, [100, 0], pulses_before)
    frames(driver, device, [0, 0])
    reply, held = device.reply, []
    device.reply = held.append
    assert frames(driver, device, [100, 0], 12) == [False] * 12 and len(device.pulses) == pulses_before
    device.reply = reply
    reply(b"".join(held))
    assert frames(driver, device, [100, 0]) == [True]


def test_a_frame_without_pulses_waits_for_nothing_and_triggers_nothing(device, driver):
    lines, began = [], device.clock.now()
    device.mangle = lambda line: lines.append(line) or line
    device.silent = True
    assert give(driver, [0, 0], began + 1) and device.clock.now() == began
    device.clock.sleep_until(began + 0.01)
    assert lines == [b"S1,3,3,600,500", *protocol.PUSH.split()]


def test_the_port_is_held_alone_and_given_up(device, driver):
    second = Stimjim(device.port, OUTPUTS, device.clock)
    with pytest.raises(DeviceError, match="another program"):
        second.open()
    Stimjim(device.port, [], device.clock, exclusive=False).switch_off()
    link = driver._link
    driver.close()
    assert not link.serial.is_open


def test_pulses_stay_8_ms_apart_however_fast_they_are_asked_for(device, driver):
    for counts in [[100, 100], [0, 100]] * 3:
        assert give(driver, counts, device.clock.now() + 1)
    device.clock.sleep_until(device.clock.now() + 0.1)
    times = [pulse.time_s for pulse in device.pulses if pulse.output == 2]
    assert len(times) == 6 and min(later - earlier for earlier, later in pairwise(times)) >= 0.008


@pytest.mark.parametrize("left", [b"R0,7\nR1,7\n", b"T7\nU7\n", b"M0,1\nM1,0\n", b"T7", b"T"])
def test_switching_off_clears_whatever_another_program_left(device, raw, left):
    raw(b"".join(b"S%d,1,1,100000,9000000;500,500,200\n" % slot for slot in (0, 7, 99)) + left)
    before = len(device.pulses)
    Stimjim(device.port, [], device.clock, exclusive=False).switch_off()
    assert device.safe and device.advance(device.clock.now()) == math.inf and len(device.pulses) == before


@pytest.mark.parametrize("lost", [b"R0", b"R1", b"T-", b"U-", b"M0", b"M1", b"S99", b""])
def test_switching_off_fails_unless_every_step_is_confirmed(device, lost):
    device.mangle = lambda line: b"" if line.startswith(lost) else line
    with pytest.raises(DeviceError):
        Stimjim(device.port, [], device.clock).switch_off()


def test_closing_straight_after_a_pulse_leaves_it_whole_and_the_device_safe_and_it_opens_again(device, driver):
    for count in (1, 2):
        assert give(driver, [100, 0], device.clock.now() + 0.008)
        driver.close()
        driver.close()
        assert device.safe and [pulse.net_charge_nc for pulse in device.pulses] == [0] * count
        driver.open()


def test_it_works_on_the_real_clock():
    clock = Clock()
    with StimjimEmulator(clock) as device, Stimjim(device.port, OUTPUTS, clock) as driver:
        assert give(driver, [170, 0], clock.now() + 5) and give(driver, [170, 0], clock.now() + 5)
        assert driver.measured == [Measurement(1, 170, -170, 170)]


def test_the_lines_that_quieten_it_are_the_firmwares():
    assert (protocol.detach(1), protocol.ground(1)) == (b"R1,-1\n", b"M1,3\n")


@pytest.mark.parametrize(
    ("text", "replies"),
    [
        (b"x" * 200, []),
        (b"x" * 201, ["x" * 201]),
        (b"-" * 34 + b"\nhalf an\necho\n" + b"-" * 34 + b"\n", ["half an echo"]),
        (b"-" * 34 + b"\n" + b"a\n" * 17, [" ".join("a" * 16)]),
        (b"Train complete. Delivered 1 pulses.\nStage 0 what\n", [Ended(1), "Stage 0 what"]),
    ],
)
def test_what_is_damaged_or_never_ends_comes_as_text_and_the_next_reply_is_understood(text, replies):
    parser = protocol.Parser()
    assert parser.feed(text) == replies
    assert parser.feed(b"\n" + ECHO) == [*([] if replies else [text.decode()]), Echo(0, TRAIN)]


@pytest.mark.parametrize(("answer", "fault"), [(b"", "stimulator_silent"), (b"Hello\r\n", "stimulator_error")])
def test_another_device_on_the_port_is_refused(device, answer, fault):
    device.receive = lambda data, now: device.reply(answer)
    with pytest.raises(DeviceError, match="does not answer as a Stimjim") as raised:
        Stimjim(device.port, OUTPUTS, device.clock).__enter__()
    assert raised.value.fault == fault


def test_opening_and_closing_wait_for_the_last_line_of_a_device_that_prints_slowly(device):
    lines, reply = [], device.reply

    def print_one(now):
        if lines and now >= lines[0][0]:
            reply(lines.pop(0)[1])
        return lines[0][0] if lines else math.inf

    device.reply = lambda data: lines.append((max([device.clock.now(), *(at for at, _ in lines)]) + 0.002, data))
    device.clock.devices.append(print_one)
    with Stimjim(device.port, OUTPUTS, device.clock) as driver:
        assert driver.measured == [] and not any(b"---" in text for _, text in lines)
    assert not lines


def test_a_pulse_may_leave_exactly_at_its_deadline(device, driver):
    assert give(driver, [100, 0], device.clock.now())


def test_frames_without_pulses_never_wait_for_a_stalled_device(device, driver):
    device.stall(0.2)
    began = device.clock.now()
    assert driver.play([]) == driver.play([]) == [] and device.clock.now() == began
    device.silent = True
    assert "stopped answering" in fault_of(driver, device, [0, 0]).message


def test_a_device_that_never_stops_printing_empty_lines_cannot_hold_the_loop(device, driver):
    def read(until):
        device.clock.sleep_until(device.clock.now() + 0.001)
        return b"\r\n" if device.clock.now() < 1 else b""

    driver._link.drain()
    driver._parser, driver._link.read = protocol.Parser(), read
    began = device.clock.now()
    assert not give(driver, [100, 0], began + 0.008) and device.clock.now() - began < 0.01
    del driver._link.read


@pytest.mark.parametrize(
    ("old", "new", "quoted"), [(b"Train complete", b"Train lost", "'Train lost"), (b"Started T", b"", "'train with")]
)
def test_a_reply_that_was_not_asked_for_is_quoted(device, driver, old, new, quoted):
    reply = device.reply
    device.reply = lambda data: reply(data.replace(old, new))
    assert f"sent {quoted}" in fault_of(driver, device, [100, 0]).message


def test_replies_that_have_come_are_collected_whole_though_the_port_gives_them_in_pieces(device, driver):
    frames(driver, device, [100, 0])
    text = driver._link.drain()
    pieces = iter([text[:5], text[5:]])
    driver._link.read = lambda until: next(pieces, b"")
    assert give(driver, [0, 0], 0.0) and len(driver.measured) == 1
    del driver._link.read


def test_no_pulse_is_lost_at_60_hz_though_the_device_holds_back_part_filled_packets(device, driver):
    assert all(frames(driver, device, [100, 100], 300)) and len(device.pulses) == 600


def test_a_connector_marks_every_train_briefly_whichever_output_fires(device, driver):
    for counts in ([100, 0], [0, 100]):
        frames(driver, device, counts)
    assert [pulse.marked_s - pulse.seconds for pulse in device.pulses] == pytest.approx([0.0006, 0.0006])


@pytest.mark.parametrize(("number", "modes"), [(1, (1, 3)), (2, (3, 1))])
def test_an_output_that_no_channel_uses_stays_grounded(number, modes):
    outputs = [Output(number, 250)]
    assert protocol.one_pulse_each(outputs, pulses_of(outputs, [1])).modes == modes


def test_every_pulse_of_a_doublet_is_measured(device, driver):
    now_s, measured = device.clock.now(), []
    doublet = [*pulses_of(OUTPUTS, [85, 0], now_s), *pulses_of(OUTPUTS, [170, 0], now_s + 0.009)]
    frames(driver, device, [0, 170])
    for pulses in (doublet, []):
        driver.play(pulses)
        measured += driver.measured
        device.clock.sleep_until(device.clock.now() + 0.01)
    assert [(pulse.output, pulse.current_ua) for pulse in measured] == [(2, 170), (1, 85), (1, 170)]
