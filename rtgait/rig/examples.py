"""The rig that the demo and the benches run on."""

EMULATED_RIG = """\
# A simulated rat and an emulated Pulse Pal. These amplitudes suit no real electrode.
model = "demo.model"

[source]
kind = "simulator"

[stimulator]
kind = "pulsepal"
port = "emulator"
isolator_ua_per_volt = 100

[limits]
max_current_ua = 300
max_charge_nc = 80
max_on_s = 2

[daemon]
socket = "control.sock"
record_to = "sessions"

[[channel]]
name = "peroneal"
output = 1
active_in = ["swing"]
threshold_ua = 40
maximum_ua = 200
phase_width_us = 250
ramp_up_ms = 50
ramp_down_ms = 50

[[channel]]
name = "tibial"
output = 2
active_in = ["stance"]
threshold_ua = 30
maximum_ua = 150
phase_width_us = 250
ramp_up_ms = 50
ramp_down_ms = 50
"""
