import pytest
from redis.crc import key_slot

from rater.errors import RaterError
from rater.settings import Settings
from rater.store.address import redis_address
from rater.store.keys import SHARDS, shard_of


def test_shards_lie_one_in_each_64th_of_the_cluster():
    assert [key_slot(shard.ledger.encode()) // 256 for shard in SHARDS] == list(range(64))


def test_an_accounts_keys_share_a_slot_whatever_its_id():
    shard = shard_of("{x}")
    keys = [shard.account("{x}"), shard.mark("{x}", "{y}"), shard.risk("{x}"), shard.ledger]
    assert len({key_slot(key.encode()) for key in keys}) == 1


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("redis://db", {"hosts": (("db", 6379),), "database": 0}),
        ("rediss://u:p%40@[::1]:7/2", {"hosts": (("::1", 7),), "password": "p@", "tls": True}),
        ("unix:///run/r.sock?db=3", {"socket_path": "/run/r.sock", "database": 3}),
        ("redis+sentinel://a,b:1/main/1", {"hosts": (("a", 26379), ("b", 1)), "service": "main"}),
        ("redis+cluster://a:1,b:2", {"kind": "cluster"}),
    ],
)
def test_urls(url, expected):
    address = redis_address(Settings(redis_url=url))
    assert {name: getattr(address, name) for name in expected} == expected


@pytest.mark.parametrize(
    "url", ["db:6379", "http://:secret@db", "redis+sentinel://a", "redis://a/x"]
)
def test_a_bad_url_is_refused_without_showing_it(url):
    with pytest.raises(RaterError, match="redis_url is not one of") as refusal:
        redis_address(Settings(redis_url=url))
    assert "secret" not in str(refusal.value)
