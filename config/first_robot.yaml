# One ground robot with a camera, in a measured room of 6 m by 4 m. `survey` writes such a file.
protocol: tracking          # for robots that move
compass: false              # odometry's yaw starts anywhere; the tags give the heading
followers: [r1]

anchors:                    # x and y of each tag's centre, in metres, in the frame `map`
  door: [0, 1]
  switch: [0, 3]
  shelf: [2, 4]
  clock: [4, 4]
  window: [6, 3]
  dock: [6, 1]
  desk: [4, 0]
  heater: [2, 0]
anchor_sigma_m: 0.01        # as good as a tape measure

tag_size_m: 0.16            # the side of the black square, as it came out of the printer
tags:                       # the id that is printed on each, and which way it faces:
  0: {name: door, rpy_deg: [0, 0, 0]}         # along x
  1: {name: switch, rpy_deg: [0, 0, 0]}
  2: {name: shelf, rpy_deg: [0, 0, -90]}      # against y
  3: {name: clock, rpy_deg: [0, 0, -90]}
  4: {name: window, rpy_deg: [0, 0, 180]}     # against x
  5: {name: dock, rpy_deg: [0, 0, 180]}
  6: {name: desk, rpy_deg: [0, 0, 90]}        # along y
  7: {name: heater, rpy_deg: [0, 0, 90]}

# A topic that starts with / is taken as it is. Any other lies under /r1.
cameras:
  - {detections: /detections, camera_info: /camera/camera_info}
topics:
  odom: /odom
  initialpose: /initialpose # RViz's "2D Pose Estimate"

# The camera's place on the robot comes from the URDF. Without one, give it here:
# mounts:
#   camera_link: {xyz: [0.2, 0, 0.3], rpy_deg: [0, 0, 0]}
