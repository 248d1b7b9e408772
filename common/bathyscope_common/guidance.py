"""What the pilot is told, in the same words on the console, the wire and the diver's monitor."""

from dataclasses import dataclass
from enum import StrEnum


class Instruction(StrEnum):
    """The values go over the wire, and never change."""

    NONE = "none"  # there is nothing to go by
    CARRY_ON = "carry_on"
    SLOW_DOWN = "slow_down"
    CLOSER = "closer"
    BACK_OFF = "back_off"
    CHECK_FOCUS = "check_focus"
    RETURN = "return"  # to the last place that was located on the main map
    GAP = "gap"  # to the nearest ground that is not done
    DONE = "done"  # the drawn area is done

    @property
    def words(self) -> str:
        """For display, in ASCII capitals."""
        special = {"none": "", "return": "GO BACK", "gap": "FILL GAP", "done": "AREA DONE"}
        return special.get(self.value, self.value.replace("_", " ").upper())


@dataclass(frozen=True)
class Guidance:
    instruction: Instruction = Instruction.NONE
    reason: str = ""  # a few ASCII words
    bearing_deg: float | None = None  # clockwise from where the rig faces, -180 to 180; for RETURN and GAP, if known
    distance_m: float | None = None  # along the ground; None if unknown, and always when the map has no scale
