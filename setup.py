"""Where the packages are. The rest of the configuration is in pyproject.toml."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages("controller"), "stackweave.topologies"],
    package_dir={"": "controller", "stackweave.topologies": "topologies"},
)
