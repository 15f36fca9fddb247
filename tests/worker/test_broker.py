"""Redis's address, as other programs spell it and as other programs' variables would override it."""

import pytest
from redis import Redis

from autofocus_store.broker import QUEUE, TASK, celery_app
from autofocus_store.errors import SetupError
from autofocus_store.settings import Settings


def tickets_in(url, **options):
    with Redis.from_url(url, **options) as client:
        return client.llen(QUEUE)


def publish(url, tmp_path):
    with celery_app(Settings(redis_url=url, data_dir=tmp_path)) as app:
        app.send_task(TASK, ignore_result=True)


def test_the_database_may_be_a_parameter_or_the_path(redis, tmp_path):
    server = redis.url.removesuffix("/0")
    for ending in ("?db=3", "/?db=3", "/0?db=3", "/3", "/3/"):
        publish(server + ending, tmp_path)
    assert (tickets_in(f"{server}/3"), tickets_in(f"{server}/0")) == (5, 0)


def test_so_it_may_on_a_socket(service, tmp_path):
    address = service.redis_url()
    for url in (f"{address}?db=5", f"{address.replace('unix', 'redis+socket')}?virtual_host=5"):
        publish(url, tmp_path)
    assert tickets_in(address, db=5) == 2


@pytest.mark.parametrize(
    ("ending", "cause"), [(":1/jobs", "must be a number"), (":1/0?protocol=3", "'protocol'"), (":port/0", "HOST:PORT")]
)
def test_what_cannot_be_honoured_is_refused_at_the_start(ending, cause):
    with pytest.raises(SetupError, match=f"AUTOFOCUS_REDIS_URL.*{cause}"):
        celery_app(Settings(redis_url=f"redis://127.0.0.1{ending}"))


def test_another_applications_celery_variables_are_ignored(redis, tmp_path, monkeypatch):
    theirs = redis.url.removesuffix("0") + "7"
    for ours in (redis.url, None):
        for name in ("BROKER_URL", "BROKER_WRITE_URL", "RESULT_BACKEND"):
            monkeypatch.setenv(f"CELERY_{name}", theirs)
        publish(ours, tmp_path)
    assert (tickets_in(redis.url), len(list(tmp_path.glob("broker/*.msg"))), tickets_in(theirs)) == (1, 1, 0)
