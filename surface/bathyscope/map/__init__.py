"""The map: keyframes, landmarks, observations and sub-maps; covisibility and uncertainty. Only `Map` writes them."""
