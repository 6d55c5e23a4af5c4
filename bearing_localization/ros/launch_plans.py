"""For copies of the first release's launch files, which import their plans from here."""

from bearing_localization.bringup.launch_plans import demo, fleet, gazebo, monitor, replay, robot

__all__ = ["demo", "fleet", "gazebo", "monitor", "replay", "robot"]
