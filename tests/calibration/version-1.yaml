bathyscope_calibration: 1
medium: water
port: flat
cameras:
- model: pinhole
  width: 640
  height: 480
  fx: 500.0
  fy: 501.0
  cx: 319.5
  cy: 239.5
  distortion: [0.25, 0.125, 0.0, 0.0]
  position_m: [0.0, 0.0, 0.0]
  rotation: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
- model: fisheye
  width: null
  height: null
  fx: 400.0
  fy: 401.0
  cx: 320.0
  cy: 240.0
  distortion: []
  position_m: [0.125, 0.0, 0.0]
  rotation: [[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]]
