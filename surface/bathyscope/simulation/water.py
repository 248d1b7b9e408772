"""Light on its way from the lamps and the sun to the ground, and from there to the camera. Colours are BGR."""

from dataclasses import dataclass

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.simulation.noise import clouds

_ABSORPTION_PER_M = (0.015, 0.035, 0.15)
_DAYLIGHT = (1.0, 0.92, 0.55)
_CLEAR, _MURKY = (0.2, 0.12, 0.015), (0.25, 0.3, 0.17)  # the colour of water too deep to see through
_LAMPS_M = ((-0.25, 0.05, 0.0), (0.35, 0.05, 0.0))  # on the rig, in the first camera's axes


@dataclass(frozen=True)
class Water:
    turbidity: float  # 0 is gin-clear; at 1 ground 2 m away keeps about a sixth of its contrast
    backscatter: float  # multiplies the veil that goes with that turbidity
    lamps: float  # 1 exposes the ground well at `range_m`
    sun: float  # 1 does the same by daylight
    caustics: float  # the share of the sunlight that the waves focus into moving nets
    range_m: float

    @property
    def scattering_per_m(self) -> float:
        return 0.02 + 0.85 * self.turbidity

    def light(self, points: Array, facing: Array | float, site_from_rig: Array, t_s: float) -> tuple[Array, Array]:
        """Gain and veil, each (..., 3): a surface appears as its reflectance times the gain, plus the veil.

        `points` is (3, ...) in the rig's axes, and `facing` is the cosine between their surface and the line of sight.
        """
        x, y, z = points
        distance_m = np.sqrt(x * x + y * y + z * z)
        lamplight, beam = np.zeros_like(x), np.square(np.square(z / distance_m))
        for lamp_x, lamp_y, lamp_z in _LAMPS_M:
            squared_m2 = (x - lamp_x) ** 2 + (y - lamp_y) ** 2 + (z - lamp_z) ** 2
            cone = (z - lamp_z) ** 2 / squared_m2
            lamplight += cone / (squared_m2 + 0.3 * self.range_m**2) * (1.3 * self.range_m**2 / len(_LAMPS_M))
        lamplight *= self.lamps * (0.25 + 0.75 * facing)
        daylight = self.sun * self._caustics(points, site_from_rig, t_s)
        clear = np.exp(-self.scattering_per_m * distance_m)
        # The operator exposes for the water, so that murk costs contrast rather than brightness.
        exposure = 1 + 0.8 * self.turbidity
        glow = (1 - clear) * (self.backscatter * (self.lamps * (0.35 + 0.65 * beam) + 1.5 * self.sun))
        gain, veil = np.empty((2, *x.shape, 3), np.float32)
        for channel, absorption in enumerate(_ABSORPTION_PER_M):
            kept = np.exp(-absorption * distance_m)
            gain[..., channel] = (lamplight * kept + daylight * _DAYLIGHT[channel]) * kept * clear * (1.45 * exposure)
            murk = min(self.turbidity, 1.0)
            veil[..., channel] = glow * (_CLEAR[channel] + murk * (_MURKY[channel] - _CLEAR[channel]))
        return gain, veil

    def _caustics(self, points: Array, site_from_rig: Array, t_s: float) -> Array | float:
        """Sunlight of mean about 1: bright lines where either of two drifting wave fields crosses zero."""
        if not (self.caustics and self.sun):
            return 1.0
        east_m, north_m = np.tensordot(site_from_rig[:2, :3], points, 1).astype(np.float32)
        nets = np.zeros_like(east_m)
        for seed, drift_m_s in enumerate((0.22, -0.17)):
            east, north = (site_from_rig[:2, 3] + drift_m_s * t_s).tolist()
            waves = clouds(east_m + east, north_m + north, 0.3, seed)
            waves += clouds(east_m + (east - 0.3 * t_s), north_m + north, 0.23, seed + 2)
            nets += 1 / (1 + 9 * waves * waves)
        return np.asarray(1 + self.caustics * (2.0 * nets - 1))
