"""S3, on a real server behind a gateway."""

import random
import time
from contextlib import closing

import pytest

from autofocus_store.errors import ArrayMissing, StoreUnavailable
from autofocus_store.files.arrays import mark, require_marker
from autofocus_store.files.bucket import Bucket
from autofocus_store.files.checked import INPUT, put_files
from autofocus_store.settings import MIB, Settings
from autofocus_store.store import Store
from tests.support.disks import altered, cut_short
from tests.support.gateway import Gateway
from tests.support.stores import add, input_of


@pytest.fixture
def place(s3, gateway):
    settings = s3.new_place() | {"s3_endpoint": gateway.url}
    mark(Bucket(Settings(**settings)))
    return settings


@pytest.mark.parametrize("status", ["404 Not Found", "200 OK", "403 Forbidden", "502 Bad Gateway"])
def test_what_a_gateway_says_by_itself_is_an_outage_and_no_loss(place, gateway, tmp_path, status):
    with closing(Store(Settings(data_dir=tmp_path, **place))) as store:
        job = add(store)
        with gateway.answering(status):
            for action in (
                lambda: input_of(store.arrays, job.id, job.checksums),
                lambda: store.arrays.remove(job.id),
                lambda: add(store),
            ):
                with pytest.raises(StoreUnavailable):
                    action()
        assert input_of(store.arrays, job.id, job.checksums) == b"input"


def test_an_object_that_is_gone_or_damaged_is_missing(place):
    bucket, content = Bucket(Settings(**place)), random.Random(0).randbytes(9 * MIB)
    checksums = put_files(bucket, "job", {INPUT: content})
    assert input_of(bucket, "job", checksums) == content
    for damaged in (altered(content, 0.99), cut_short(content), b""):
        bucket.put("job", {INPUT: damaged})
        with pytest.raises(ArrayMissing, match="damaged"):
            input_of(bucket, "job", checksums)
    bucket.remove("job")
    with pytest.raises(ArrayMissing, match="not there"):
        input_of(bucket, "job", checksums)


@pytest.mark.slow
def test_a_transfer_may_take_longer_than_the_timeout(place, gateway):
    """A part takes a sixth of the timeout, which leaves room for a busy machine."""
    bucket, content = Bucket(Settings(**place, s3_timeout_s=3)), bytes(70 * MIB)
    with gateway.slowed_to(10 * MIB):
        began = time.monotonic()
        checksums = put_files(bucket, "job", {INPUT: content})
        assert time.monotonic() - began > 3
    gateway.heard.clear()
    assert input_of(bucket, "job", checksums) == content
    assert b"".join(gateway.heard).count(b"range: bytes=") == 18  # each under a timeout of its own
    bucket.remove("job")


def test_a_bucket_that_cannot_be_written_is_seen_with_s3s_own_code(place):
    bucket = Bucket(Settings(**place | {"s3_access_key": "reader"}))
    require_marker(bucket)
    with pytest.raises(StoreUnavailable, match="403 Forbidden: AccessDenied"):
        bucket.require_writable()
    with pytest.raises(StoreUnavailable, match="SignatureDoesNotMatch"):
        require_marker(Bucket(Settings(**place | {"s3_secret_key": "mistyped"})))


def request_made_with(gateway, settings):
    gateway.heard.clear()
    with gateway.answering("403 Forbidden"), pytest.raises(StoreUnavailable):
        require_marker(Bucket(Settings(**settings)))
    return b"".join(gateway.heard).decode()


def test_our_settings_win_over_amazons_variables(place, s3, gateway, monkeypatch):
    with Gateway(s3.port) as other:
        ambient = {"ENDPOINT_URL_S3": other.url, "ENDPOINT_URL": other.url, "REGION": "eu-north-1", "BUCKET": "stray"}
        for name, value in (ambient | {"SESSION_TOKEN": "stray", "ACCESS_KEY_ID": "stray"}).items():
            monkeypatch.setenv(f"AWS_{name}", value)
        request = request_made_with(gateway, place | {"s3_region": "eu-west-3"})
        assert "/eu-west-3/s3/" in request and "stray" not in request
        assert not other.heard


def test_amazons_variables_fill_what_our_settings_leave_open(place, gateway, monkeypatch):
    ambient = {"ENDPOINT_URL_S3": gateway.url, "REGION": "eu-north-1", "SESSION_TOKEN": "its-own-token"}
    for name, value in (ambient | {"ACCESS_KEY_ID": place["s3_access_key"], "ENDPOINT_URL": gateway.url}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    request = request_made_with(gateway, place | {"s3_endpoint": None})
    assert "/eu-north-1/s3/" in request and "its-own-token" in request
    assert "our-token" in request_made_with(gateway, place | {"s3_session_token": "our-token"})
