from pathlib import Path

from setuptools import find_packages, setup

NAME = "barrier_ros"
DASK = "distributed>=2024.1"
NODES = ["recorder", "synthesis", "monitor", "simulator", "watchdog"]


def files_in(folder):
    return sorted(str(path) for path in Path(folder).iterdir() if path.is_file())


def requirements_in(file):
    lines = (line.partition("#")[0].strip() for line in Path(file).read_text().splitlines())
    return [line for line in lines if line]


setup(
    name=NAME,
    version="0.3.0",
    description="Safety certificates and a live monitor from recorded robot runs",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        NAME: [
            "py.typed",
            "examples/*.yaml",
            "examples/*.png",
            "init/*.yaml",
            "nodes/simulator/*.xml",
            "report/templates/*",
        ]
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", files_in("launch")),
        (f"share/{NAME}/config", files_in("config")),
        (f"lib/{NAME}", files_in("scripts")),
    ],
    entry_points={
        "console_scripts": [
            f"barrier-ros = {NAME}.cli.main:main",
            *(f"{node} = {NAME}.nodes.{node}:main" for node in NODES),
        ]
    },
    install_requires=[
        *requirements_in("requirements-small.txt"),
        "fastnumbers>=5,<6",
        "matplotlib>=3.6",
        "scipy>=1.10,<2",
        "threadpoolctl>=3.1,<4",
        "torch>=2.2,<3",
    ],
    extras_require={
        "ros": ["ros-rclpy[fastrtps]>=7.1,<10", "ros-common-interfaces"],
        "dask": [DASK],
        "test": [DASK, "hypothesis", "pytest", "pytest-timeout", "pytest-xdist", "selenium"],
        "dev": ["build", "import-linter", "mypy", "ruff", "types-PyYAML", "types-tqdm"],
    },
    zip_safe=False,
)
