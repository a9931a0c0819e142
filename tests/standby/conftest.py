import pytest

from stackweave.lab.etcd import etcd_cluster
from standby.rig import QUICK


@pytest.fixture(scope="session")
def etcd(tmp_path_factory):
    """Three members. A test that stops any starts them again."""
    with etcd_cluster(tmp_path_factory.mktemp("etcd"), 3, QUICK) as cluster:
        yield cluster
