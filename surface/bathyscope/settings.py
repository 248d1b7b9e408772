"""Everything that a user may set. One set of defaults serves all footage."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bathyscope_common.errors import InputError


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # The rig
    readout_ms: float = Field(default=0.0, ge=0, le=200)  # a rolling shutter's time from top row to bottom row
    start_range_m: float | None = Field(default=None, gt=0)  # one camera: the range to the ground at the start

    # The survey
    cell_m: float | None = Field(default=None, gt=0)  # of the coverage grid; by default a share of the first footprint
    views_wanted: int = Field(default=3, ge=1, le=100)  # ground is done when this many usable viewpoints saw it
    forward_overlap: float = Field(default=0.7, ge=0, lt=1)  # less than this between photographs is too fast

    # The effort
    max_pixels: int = Field(default=1_000_000, ge=20_000)  # pictures are halved until they have no more than this
    features: int = Field(default=200, ge=60, le=2000)  # cells of the corner grid

    # The parts of the method, so that the worth of each can be measured
    conditioning: Literal["local", "clahe", "dehaze", "none"] = "local"
    stereo_prior: Literal["both", "lightness", "geometry", "none"] = "both"
    descriptor: Literal["sift", "orb"] = "sift"
    retracking: bool = True
    adjustment: Literal["semi-global", "local", "none"] = "semi-global"
    window: int = Field(default=5, ge=2, le=30)  # keyframes that move in an adjustment
    neighbours: Literal["bhattacharyya", "euclidean"] = "bhattacharyya"
    uncertainty_weights: bool = True
    covariance: Literal["analytic", "learned"] = "analytic"
    loops: bool = True
    final_adjustment: bool = True


PROFILES: dict[str, dict[str, Any]] = {
    "default": {},
    "light": {"max_pixels": 250_000, "features": 80, "window": 3, "descriptor": "orb"},  # for a Pi inside the housing
}


def make_settings(
    profile: str = "default", assignments: Sequence[str] = (), base: Mapping[str, Any] | None = None
) -> Settings:
    """`base` (what a dive or a rig says of itself), then a profile, then KEY=VALUE assignments."""
    if profile not in PROFILES:
        raise InputError(f"there is no profile {profile!r}; choose from {', '.join(PROFILES)}")
    values = {**(base or {}), **PROFILES[profile]}
    for assignment in assignments:
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set {assignment}: write it as KEY=VALUE, for example readout_ms=23")
        values[key] = value
    for key in values.keys() - Settings.model_fields.keys():
        known = get_close_matches(key, Settings.model_fields, 1) or Settings.model_fields
        raise InputError(f"there is no setting {key!r}; did you mean {' or '.join(known)}?")
    try:
        return Settings(**values)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"setting {first['loc'][0]}={first['input']}: {first['msg'].lower()}") from None
