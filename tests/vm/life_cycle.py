"""The installer and the unchanged units under a real systemd. It runs as root in the guest of `make vm-check`.

Each step starts from where the one before it ended.
"""

import json
import os
import signal
import time
import traceback
import urllib.request
from pathlib import Path

from tests.vm.guest import (
    PulsePal,
    ask,
    borrow_the_compiled_decoder,
    is_alive,
    journal,
    recorder_of,
    sh,
    unit,
    wait_for_state,
    wait_until,
)

CONFIG = Path("/etc/rtgait/rig.toml")
RULES = Path("/etc/udev/rules.d/70-rtgait.rules")
SESSIONS = Path("/var/lib/rtgait/sessions")
INSTALL = "bash /srv/new/deploy/install.sh"
CTL = "runuser -u student -- rtgait ctl"
AT_ZERO = "every output of /dev/rtgait/pulsepal is at zero"
PRIORITY = 80

RECORDING_ONLY = f"""
source = {{ kind = "simulator" }}
simulation = {{ signal = "emg" }}
stimulator = {{ kind = "none" }}
daemon = {{ socket = "/run/rtgait/control.sock", record_to = "{SESSIONS}" }}
"""
STIMULATING = f"""
model = "rig.model"
source = {{ kind = "simulator" }}
simulation = {{ signal = "emg" }}
stimulator = {{ kind = "pulsepal", port = "/dev/rtgait/pulsepal", isolator_ua_per_volt = 100 }}
limits = {{ max_current_ua = 300, max_charge_nc = 80, max_on_s = 2 }}
daemon = {{ socket = "/run/rtgait/control.sock", record_to = "{SESSIONS}", priority = {PRIORITY} }}

[[channel]]
name = "peroneal"
output = 1
active_in = ["swing"]
threshold_ua = 40
maximum_ua = 200
phase_width_us = 250
ramp_up_ms = 50
ramp_down_ms = 50
"""


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


def the_first_release_installs_and_records(stimulator):
    sh("bash /srv/old/deploy/install.sh && useradd --groups rtgait student")
    CONFIG.write_text(RECORDING_ONLY)
    sh("systemctl enable --now rtgait rtgait-monitor")
    wait_until(lambda: ask("status")["frames"] > 60, "a second is recorded")
    assert "stop it first" in sh(INSTALL, status=2)
    sh("systemctl stop rtgait")
    assert unit("Result") == "success"


def an_upgrade_keeps_the_sessions_and_the_configuration(stimulator):
    sessions, old_monitor = contents(SESSIONS), sh("systemctl show --property=MainPID rtgait-monitor")
    sh(INSTALL)
    assert contents(SESSIONS) == sessions and CONFIG.read_text() == RECORDING_ONLY
    assert RULES.read_text() == Path("/srv/new/deploy/70-rtgait.rules").read_text()
    assert len(list(Path("/opt/rtgait").glob("env-*"))) == 1
    assert (unit("ActiveState"), unit("UnitFileState"), unit("NeedDaemonReload")) == ("inactive", "enabled", "no")
    assert sh("systemctl show --property=MainPID rtgait-monitor") != old_monitor
    (session,) = sessions
    sh(f"runuser -u student -- rtgait export {session} -o /tmp/old.csv")
    assert len(Path("/tmp/old.csv").read_text().splitlines()) > 1000


def a_udev_rule_that_is_filled_in_names_a_usb_port(stimulator):
    RULES.write_text(RULES.read_text().replace("REHAMOVE3-SERIAL-NUMBER", "RTGAIT-VM"))
    sh("udevadm control --reload && udevadm trigger --settle --subsystem-match=tty")
    assert sh("stat --dereference --format='%G %a' /dev/rtgait/rehamove3") == "rtgait 660"
    assert sh("cat /sys/bus/usb-serial/devices/ttyUSB0/latency_timer") == "1"


def a_bad_configuration_is_not_retried_and_off_has_time_to_give_up_on_a_silent_stimulator(stimulator):
    CONFIG.write_text("mistake = 1" + STIMULATING)
    stimulator.plug_in()
    stimulator.silent = True
    sh("systemctl start rtgait", status=1)
    wait_for_state("failed")
    assert (unit("ExecMainStatus"), unit("NRestarts")) == ("2", "0")
    assert "mistake" in journal() and "NOT known to be off" in journal()
    stimulator.silent = False
    stimulator.pull_out()


def a_stimulator_that_appears_late_is_found(stimulator):
    CONFIG.write_text(STIMULATING)
    sh("install -m 644 /srv/rig.model /etc/rtgait")
    borrow_the_compiled_decoder()
    sh("systemctl start rtgait", status=1)
    wait_for_state("auto-restart")
    assert unit("ExecMainStatus") == "75" and "stimulator_unavailable" in journal()
    assert "stop it first" in sh(INSTALL, status=2)
    stimulator.plug_in()
    wait_for_state("running")
    assert ask("status")["state"] == "disarmed" and stimulator.safe and not stimulator.pulses


def the_sandbox_allows_real_time_locked_memory_and_the_compilers_cache(stimulator):
    daemon = int(unit("MainPID"))
    assert os.sched_getparam(daemon).sched_priority == PRIORITY
    assert int(sh(f"grep VmLck /proc/{daemon}/status").split()[1]) > 0
    assert list(Path("/var/cache/rtgait").glob("safety_*/*.nbc"))


def a_member_of_the_group_tests_and_arms_and_nobody_else_can(stimulator):
    assert "permission is denied" in sh("runuser -u nobody -- rtgait ctl arm", status=2)
    burst = json.loads(sh(f"{CTL} test peroneal --current-ua 50 --json"))["burst"]
    assert burst["pulses"] == len(stimulator.pulses) > 0
    sh(f"{CTL} arm")
    wait_until(lambda: len(stimulator.pulses) > burst["pulses"], "the armed daemon gives a pulse")
    assert unit("StatusText") == "armed"


def the_monitors_stop_button_disarms(stimulator):
    page = "http://127.0.0.1:8760"
    assert b"STOP" in urllib.request.urlopen(page, timeout=10).read()
    urllib.request.urlopen(urllib.request.Request(f"{page}/stop", b"", {"Origin": page}), timeout=10)
    assert ask("status")["state"] == "disarmed"


def end_an_armed_daemon(stimulator, by, result):
    """The recorder is held up, as by a slow disk, and the stimulator is left unsafe."""
    daemon, note = int(unit("MainPID")), f"the last words before {by.name}"
    recorder = recorder_of(daemon)
    session = Path(ask("arm")["session"])
    os.kill(recorder, signal.SIGSTOP)
    assert ask("mark", text=note)["armed"]
    os.kill(daemon, by)
    time.sleep(0.1)
    stimulator.load_a_dangerous_program()
    pulses = len(stimulator.pulses)

    wait_for_state("auto-restart")
    assert stimulator.safe and AT_ZERO in journal() and unit("Result") == result
    assert is_alive(recorder) and note.encode() not in session.read_bytes()
    os.kill(recorder, signal.SIGCONT)
    wait_until(lambda: not is_alive(recorder), "the recorder ends by itself")
    assert note.encode() in session.read_bytes()

    wait_for_state("running")
    wait_until(lambda: ask("status")["frames"] > 120, "the new daemon has run for two seconds")
    assert ask("status")["state"] == "disarmed" and len(stimulator.pulses) == pulses


def the_watchdog_kills_a_frozen_daemon_off_runs_and_the_restart_is_disarmed(stimulator):
    end_an_armed_daemon(stimulator, by=signal.SIGSTOP, result="watchdog")


def the_recorder_outlives_a_crashed_daemon(stimulator):
    end_an_armed_daemon(stimulator, by=signal.SIGKILL, result="signal")


def stopping_an_armed_service_leaves_the_outputs_at_zero_and_no_process(stimulator):
    ask("arm")
    sh("systemctl stop rtgait")
    assert (unit("ActiveState"), unit("Result")) == ("inactive", "success") and stimulator.safe
    assert not Path("/sys/fs/cgroup/system.slice/rtgait.service").exists()


def uninstalling_keeps_the_labs_files_and_nothing_else(stimulator):
    sessions = contents(SESSIONS)
    sh(f"{INSTALL} --uninstall")
    assert contents(SESSIONS) == sessions and len(sessions) == 4
    assert CONFIG.read_text() == STIMULATING and "RTGAIT-VM" in RULES.read_text()
    assert not sh("find /opt /usr/local/bin /etc/systemd /var/cache -maxdepth 3 -name 'rtgait*'")
    assert sh("systemctl is-active rtgait-monitor", status=3) == "inactive" and unit("LoadState") == "not-found"


STEPS = (
    the_first_release_installs_and_records,
    an_upgrade_keeps_the_sessions_and_the_configuration,
    a_udev_rule_that_is_filled_in_names_a_usb_port,
    a_bad_configuration_is_not_retried_and_off_has_time_to_give_up_on_a_silent_stimulator,
    a_stimulator_that_appears_late_is_found,
    the_sandbox_allows_real_time_locked_memory_and_the_compilers_cache,
    a_member_of_the_group_tests_and_arms_and_nobody_else_can,
    the_monitors_stop_button_disarms,
    the_watchdog_kills_a_frozen_daemon_off_runs_and_the_restart_is_disarmed,
    the_recorder_outlives_a_crashed_daemon,
    stopping_an_armed_service_leaves_the_outputs_at_zero_and_no_process,
    uninstalling_keeps_the_labs_files_and_nothing_else,
)


def main():
    print(sh("systemctl --version").splitlines()[0])
    with PulsePal() as stimulator:
        for step in STEPS:
            try:
                step(stimulator)
            except Exception:
                print("FAILED", step.__name__.replace("_", " "), f"\n{traceback.format_exc()}")
                print(sh("journalctl --lines=60 --unit=rtgait --unit=rtgait-monitor"))
                return
            print("passed", step.__name__.replace("_", " "))
    print("Every step passed.")


if __name__ == "__main__":
    assert "vm-check.service" in Path("/proc/cmdline").read_text(), "this runs only in the guest of make vm-check"
    main()
