"""The rig files that `bathyscope init` writes."""

import json

_COMMON = """\
# One file for every Pi and the laptop. Paths are relative to it.
format_version = 1
keys = {keys}
calibration = "calibration.yaml"  # only the laptop reads it; its cameras must be in the order below

[capture]
sensor = "imx219"          # imx219, imx477, imx708 or imx296
sync = "software"          # software; xtr (imx296, wired); xvs (imx477, wired); none (skew of up to 33 ms)
rate_hz = {rate_hz:<16} # 0.2 to 15; rounded so that it divides 30
exposure_us = 4000         # all cameras share the exposure and the gain; the console can change both
gain = 2.0
colour_gains = [1.9, 1.5]  # red and blue; white balance is locked
lens_position = 1.0        # imx708 only: focus in dioptres. Calibrate again if you change it
jpeg_quality = 92          # of the originals
max_skew_ms = 5.0          # a picture further out of step is kept, but not used for stereo

[trigger]
wired = true
pulse_pin = 18             # BCM numbers: the lead's output,
edge_pin = 17              # joined to this input on every Pi, the lead too

[stream]
mbit_s = 20.0              # for the whole rig
max_width_px = 1024        # pictures are reduced by a whole factor until they fit

[storage]
folder = "/var/lib/bathyscope"
reserve_mb = 200           # left free for the system
warn_minutes = 20

# One Pi for each camera. The first is the lead: it pulses the trigger and serves the time.
# To rehearse, give each a folder of pictures or a recording: replay = "dive/recording/left"
"""

_CAMERAS = {
    "handheld": """\
[[camera]]
name = "left"
host = "192.168.2.11"
button_pin = 27            # to ground; starts and stops the whole rig
monitor = true

[[camera]]
name = "right"
host = "192.168.2.12"
""",
    "rov": """\
[[camera]]
name = "left"
host = "192.168.2.11"

[[camera]]
name = "middle"            # 5 cm from the left
host = "192.168.2.12"

[[camera]]
name = "right"             # 15 cm from the left
host = "192.168.2.13"

# To steer by the odometry, and level the map, make a MAVLink endpoint for it on the vehicle and name it here.
# [autopilot]
# endpoint = "udpin:0.0.0.0:14551"
# mount_rpy_deg = [0, -90, 0]      # of the first camera; this looks down, with the top of the picture forward
# mount_position_m = [0, 0, 0]     # forward, right, down
# pressure_sensor = 2              # which of the vehicle's barometers is in the water
""",
}
_RATES_HZ = {"handheld": 5, "rov": 10}  # an autopilot wants ten poses a second


def rig_text(preset: str, keys_name: str) -> str:
    return _COMMON.format(keys=json.dumps(keys_name, ensure_ascii=False), rate_hz=_RATES_HZ[preset]) + _CAMERAS[preset]
