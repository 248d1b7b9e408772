# A Bathyscope calibration. Pixels and distortion follow OpenCV. position_m and rotation place each
# camera in the first one's frame: x right, y down, z forward.
bathyscope_calibration: 1
medium: water
port: null
cameras:
- model: pinhole
  width: 96
  height: 72
  fx: 75.7020179180332
  fy: 75.7020179180332
  cx: 47.91519743116473
  cy: 35.29422379533282
  distortion: [-0.11, 0.04, 0.0006, -0.0004]
  position_m: [0.0, 0.0, 0.0]
  rotation:
  - [1.0, 0.0, 0.0]
  - [0.0, 1.0, 0.0]
  - [0.0, 0.0, 1.0]
- model: pinhole
  width: 96
  height: 72
  fx: 75.18241791124494
  fy: 75.18241791124494
  cx: 47.7567834430403
  cy: 34.997831801827694
  distortion: [-0.11, 0.04, 0.0006, -0.0004]
  position_m: [0.1, 0.0, 0.0]
  rotation:
  - [0.99998358546724, -0.0005914699146275949, 0.005699031446066377]
  - [0.0005647895002903285, 0.9999888796833298, 0.004682042556316049]
  - [-0.0057017373583430515, -0.004678746949652562, 0.9999727993891022]
