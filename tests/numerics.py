import numpy as np


def derivative(function, at, step=1e-6):
    """The Jacobian by central differences."""
    nudges = step * np.eye(len(at))
    return np.stack([(function(at + nudge) - function(at - nudge)) / (2 * step) for nudge in nudges], -1)
