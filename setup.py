import sys
from glob import glob

from setuptools import find_packages, setup

PACKAGE = "bearing_localization"
ROS_PACKAGES = [
    "rclpy",
    "rmw-fastrtps-cpp",
    "diagnostic-msgs",
    "geometry-msgs",
    "nav-msgs",
    "sensor-msgs",
    "std-msgs",
    "visualization-msgs",
]
BAGS = ["rosbags>=0.11.1", "lz4", "ruamel.yaml", "backports.zstd; python_version < '3.14'"]
# A real detector, lens models, a bag writer and a PDF renderer, to test against.
TEST_PEERS = ["mcap", "opencv-python-headless", "pupil-apriltags", "pypdfium2"]
# `ros2 run` looks in lib/PACKAGE. colcon puts the executables there, but pip puts them in bin.
SHIMS = [(f"lib/{PACKAGE}", glob("resource/shims/*"))] if "bdist_wheel" in sys.argv else []


def ros_wheels(distribution: str) -> list[str]:
    return [f"ros-{distribution}-{name}" for name in ROS_PACKAGES] + BAGS


setup(
    name=PACKAGE,
    version="0.1.0",
    description="Distributed localization of a robot fleet from bearings and a few anchors.",
    license="Apache-2.0",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={PACKAGE: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.py")),
        (f"share/{PACKAGE}/config", glob("config/*.*")),
        (f"share/{PACKAGE}/config/ros", glob("config/ros/*")),
        (f"share/{PACKAGE}/worlds", glob("worlds/*.sdf")),
        *[(f"share/{PACKAGE}/{model}", glob(f"{model}*")) for model in glob("worlds/*/")],
        *SHIMS,
    ],
    install_requires=["matplotlib", "numpy>=1.21", "pyyaml", "scipy>=1.8", "tqdm"],
    extras_require={
        "bags": BAGS,
        "print": ["opencv-python-headless"],
        "ros": ros_wheels("jazzy"),
        "ros-kilted": ros_wheels("kilted"),
        "test": ["psutil", "pytest"],
        "dev": [
            *TEST_PEERS,
            "mypy",
            "psutil",
            "pytest",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
            "types-tqdm",
        ],
    },
    entry_points={
        "console_scripts": [
            f"bearing-localization = {PACKAGE}.cli.main:main",
            f"bearing_sensor = {PACKAGE}.ros.executables:bearing_sensor",
            f"localizer = {PACKAGE}.ros.executables:localizer",
            f"monitor = {PACKAGE}.ros.executables:monitor",
        ]
    },
)
