# ros_gz_bridge's config for worlds/yard.sdf. /clock goes one way only.
- ros_topic_name: /clock
  gz_topic_name: /clock
  ros_type_name: rosgraph_msgs/msg/Clock
  gz_type_name: gz.msgs.Clock
  direction: GZ_TO_ROS

# True poses, for bearing_sensor. Never bridge them to /NAME/odom.
- ros_topic_name: /rover1/ground_truth
  gz_topic_name: /model/rover1/ground_truth
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS
- ros_topic_name: /rover2/ground_truth
  gz_topic_name: /model/rover2/ground_truth
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS
- ros_topic_name: /drone/ground_truth
  gz_topic_name: /model/drone/ground_truth
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS

# Each robot circles until it is given another velocity.
- ros_topic_name: /rover1/cmd_vel
  gz_topic_name: /model/rover1/cmd_vel
  ros_type_name: geometry_msgs/msg/Twist
  gz_type_name: gz.msgs.Twist
  direction: ROS_TO_GZ
- ros_topic_name: /rover2/cmd_vel
  gz_topic_name: /model/rover2/cmd_vel
  ros_type_name: geometry_msgs/msg/Twist
  gz_type_name: gz.msgs.Twist
  direction: ROS_TO_GZ
- ros_topic_name: /drone/cmd_vel
  gz_topic_name: /model/drone/cmd_vel
  ros_type_name: geometry_msgs/msg/Twist
  gz_type_name: gz.msgs.Twist
  direction: ROS_TO_GZ
