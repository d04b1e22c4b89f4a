import pytest
import redis

from service.engine import maintenance
from tests.test_service.test_engine.bedside import Bedside


@pytest.fixture(scope="module", autouse=True)
def _brisk_upkeep():
    """The fake clock jumps from one deadline to the next, and each would otherwise cost a real wait."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(maintenance, "_TICK_SECONDS", 0.01)
        yield


@pytest.fixture
def bed(ward):
    """The patient p1 of a new ward, who is discharged afterwards so as not to ring through later tests."""
    with ward.socket("/ingest") as socket, redis.Redis.from_url(ward.service.store.url) as store:
        yield Bedside(ward, socket, store)
    ward.request("DELETE", "/patients/p1")
