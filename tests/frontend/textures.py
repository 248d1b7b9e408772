import cv2
import numpy as np


def texture(size=(400, 300), seed=0):
    """Blotches of several sizes."""
    noise = np.random.default_rng(seed).normal(size=size[::-1])
    mixed = sum(sigma * cv2.GaussianBlur(noise, (0, 0), sigma) for sigma in (1.5, 3.0, 8.0))
    return np.clip(128 + 30 * mixed / mixed.std(), 0, 255).astype(np.uint8)
