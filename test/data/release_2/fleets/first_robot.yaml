# One ground robot with a camera, in a room of 6 m by 4 m. docs/first-robot.md leads through it.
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

tags:                       # the id that is printed on each
  0: door
  1: switch
  2: shelf
  3: clock
  4: window
  5: dock
  6: desk
  7: heater

# A topic that starts with / is taken as it is. Any other lies under /r1.
cameras:
  - {detections: /detections, camera_info: /camera/camera_info}
topics:
  odom: /odom
tf_lead_s: 0.1              # so that Nav2 need not wait for map -> odom

# The camera's place on the robot comes from the URDF. Without one, give it here:
# mounts:
#   camera_link: {xyz: [0.2, 0, 0.3], rpy_deg: [0, 0, 0]}
