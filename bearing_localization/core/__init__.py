"""The paper: the bearing Laplacian, rigidity, localizability, and bounds on the error."""

from bearing_localization import former_paths

former_paths.install()
