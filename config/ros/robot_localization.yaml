# Fuses cart1's `estimate` with its wheel odometry and IMU. Give this one file to both nodes:
#   ros2 launch bearing_localization robot.launch.py fleet:=yard.yaml name:=cart1 \
#     params_file:=robot_localization.yaml
#   ros2 run robot_localization ekf_node --ros-args -r __ns:=/cart1 -r __node:=ekf \
#     --params-file robot_localization.yaml
/cart1/localizer:
  ros__parameters:
    publish_tf: false           # the filter broadcasts map → odom, and only one node may

/cart1/ekf:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true            # in 3-D: false, and fuse z, roll and pitch too
    publish_tf: true
    world_frame: map
    map_frame: map
    odom_frame: cart1/odom      # the robot's driver broadcasts odom → base_link
    base_link_frame: cart1/base_link

    # The rows of each mask: position, orientation, velocity, angular velocity, acceleration.
    pose0: estimate             # with `tracking`, fuse its yaw too, and not the IMU's
    pose0_config: [true,  true,  false,
                   false, false, false,
                   false, false, false,
                   false, false, false,
                   false, false, false]
    pose0_differential: false
    pose0_relative: false

    odom0: odom
    odom0_config: [false, false, false,
                   false, false, false,
                   true,  true,  false,
                   false, false, false,
                   false, false, false]

    imu0: imu
    imu0_config: [false, false, false,
                  false, false, true,
                  false, false, false,
                  false, false, true,
                  false, false, false]
