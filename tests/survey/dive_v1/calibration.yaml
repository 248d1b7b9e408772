# A Bathyscope calibration. Pixels and distortion follow OpenCV. position_m and rotation place each
# camera in the first one's frame: x right, y down, z forward.
bathyscope_calibration: 1
medium: water
port: null
cameras:
- model: pinhole
  width: 64
  height: 48
  fx: 50.46801194535547
  fy: 50.46801194535547
  cx: 31.776798287443153
  cy: 23.36281586355521
  distortion: [-0.11, 0.04, 0.0006, -0.0004]
  position_m: [0.0, 0.0, 0.0]
  rotation:
  - [1.0, 0.0, 0.0]
  - [0.0, 1.0, 0.0]
  - [0.0, 0.0, 1.0]
- model: pinhole
  width: 64
  height: 48
  fx: 50.121611940829965
  fy: 50.121611940829965
  cx: 31.671188962026868
  cy: 23.16522120121846
  distortion: [-0.11, 0.04, 0.0006, -0.0004]
  position_m: [0.1, 0.0, 0.0]
  rotation:
  - [0.99998358546724, -0.0005914699146275949, 0.005699031446066377]
  - [0.0005647895002903285, 0.9999888796833298, 0.004682042556316049]
  - [-0.0057017373583430515, -0.004678746949652562, 0.9999727993891022]
