"""The vehicle that carries the rig, over MAVLink."""
