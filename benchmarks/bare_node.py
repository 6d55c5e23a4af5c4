"""The baseline of load.py: an rclpy node that moves a localizer's messages and computes nothing.

bare_node.py EXECUTOR PROTOCOL ROBOT NEIGHBOUR... takes in what ROBOT's localizer takes: sightings,
notes and, except with `tracking`, the neighbours' estimates. Twenty times a second it passes the
latest estimate and note on, as they are, to /bare.
"""

import sys

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped as Pose
from geometry_msgs.msg import TransformStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.experimental import EventsExecutor
from std_msgs.msg import UInt8MultiArray as Note

from bearing_localization.ros import topics


def main(executor_name, protocol, robot, *neighbours):
    rclpy.init()
    node = rclpy.create_node("bare")
    latest = {Pose: Pose(), Note: Note()}

    def keep(message):
        latest[type(message)] = message

    node.create_subscription(TransformStamped, f"/{robot}/bearings", keep, topics.BURSTS)
    node.create_subscription(Note, f"/{robot}/bearing_localization/notes", keep, topics.BURSTS)
    outputs = [node.create_publisher(Pose, "/bare/estimate", topics.reliable(10))]
    for name in neighbours:
        if protocol != "tracking":
            node.create_subscription(Pose, f"/{name}/estimate", keep, topics.LATEST)
        outputs.append(node.create_publisher(Note, f"/bare/{name}", topics.LATEST))
    diagnostics = node.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, topics.reliable(10))
    report = DiagnosticArray(status=[DiagnosticStatus(name="bare")])
    node.create_timer(0.05, lambda: [each.publish(latest[each.msg_type]) for each in outputs])
    node.create_timer(1.0, lambda: diagnostics.publish(report))
    executor = EventsExecutor() if executor_name == "events" else SingleThreadedExecutor()
    executor.add_node(node)
    while rclpy.ok():
        executor.spin_once(timeout_sec=0.1)


if __name__ == "__main__":
    main(*sys.argv[1:])
