"""A session, live or replayed: its threads, its queues, and what happens when one fails.

| Thread | Started by | Owns |
|---|---|---|
| stepping | the caller of `Session.step` or `run` | the odometry, the survey's input, the dive's logs, the listeners |
| prepare | `Session.run`, for a replay | the source, and `Odometry.prepare` of the next few frames |
| sync | `DiveWriter` | waiting for the disk; the checkpoint, and failures.json |
| advise | `advising`, if a camera has a monitor | nothing: it reads the survey, and sends guidance over the link |
| autopilot | `Autopilot`, if the rig has one | receiving MAVLink; it gives the survey depth and attitude |
| results | `ResultWriter`, at the end | one file at a time each |

The live link, the odometry and the console have threads of their own, which end when they do. All report their errors
to the session's `FailureLog`, and go on.
"""
