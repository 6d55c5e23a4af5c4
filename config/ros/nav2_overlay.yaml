# Nav2 on bearing_localization, for a robot with no lidar and no map server.
# It sees no obstacles, so drive it only where the floor is free.
#
# Append this file to Nav2's own. Each section here then replaces Nav2's of the same name:
#
#   cat $(ros2 pkg prefix --share nav2_bringup)/params/nav2_params.yaml \
#       $(ros2 pkg prefix --share bearing_localization)/config/ros/nav2_overlay.yaml > nav2.yaml
#   ros2 launch nav2_bringup navigation_launch.py params_file:=$PWD/nav2.yaml
#
# Start the localizer first, and leave out AMCL and SLAM: only one node may send map -> odom.

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      robot_radius: 0.22                  # your robot's, here and below
      # No static layer, which would wait for a map. An empty square moves with the robot,
      # and a goal must lie inside it.
      plugins: [inflation_layer]
      rolling_window: true
      width: 60                           # in whole metres
      height: 60
      resolution: 0.1
      track_unknown_space: false
      update_frequency: 1.0
      # By default, Jazzy gives up for good if there is no fix within 60 s. Humble waits.
      initial_transform_timeout: 86400.0
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      robot_radius: 0.22
      plugins: [inflation_layer]          # add an obstacle layer once you have a sensor for it
      rolling_window: true
      width: 3
      height: 3
      resolution: 0.05
      update_frequency: 5.0
      publish_frequency: 2.0              # the behaviours read it
      always_send_full_costmap: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer

# On Jazzy all commands pass through this node, which stops the robot while `scan` is silent.
# It needs one zone and one source to start, so both are there, and switched off.
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    odom_frame_id: odom
    cmd_vel_in_topic: cmd_vel_smoothed
    cmd_vel_out_topic: cmd_vel
    polygons: [unused]
    unused: {type: circle, radius: 0.22, action_type: stop, enabled: false}
    observation_sources: [scan]
    scan: {type: scan, topic: scan, enabled: false}
