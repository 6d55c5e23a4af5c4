"""For copies of the first release's launch files, which import `describe` from here."""

from bearing_localization.bringup.launching import REQUIRED, describe

__all__ = ["REQUIRED", "describe"]
