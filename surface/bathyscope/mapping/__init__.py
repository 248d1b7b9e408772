"""What the map gains from a frame: keyframes, landmarks, bundle adjustment, extrinsics, the lens and scale."""
