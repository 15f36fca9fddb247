"""PostgreSQL as it is really deployed, and as it really fails."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest

from autofocus_store.database import postgresql
from autofocus_store.database.postgresql import connection_parameters
from autofocus_store.errors import SetupError, StoreUnavailable
from autofocus_store.settings import Settings
from autofocus_store.store import Store
from tests.support.gateway import Gateway
from tests.support.proxies import PgBouncer
from tests.support.servers import Postgres
from tests.support.stores import add


@pytest.fixture
def open_store(tmp_path):
    with ExitStack() as stack:

        def opened(url):
            settings = Settings(data_dir=tmp_path, database_url=url, storage_url=(tmp_path / "arrays").as_uri())
            return stack.enter_context(closing(Store(settings)))

        yield opened


@pytest.fixture(scope="module")
def second(postgres):
    with Postgres(postgres.password) as server:
        yield server


def show(store, *names):
    with store.database.reading() as connection:
        return [connection.exec_driver_sql(f"SHOW {name}").scalar() for name in names]


def test_it_works_through_pgbouncer_and_leaves_no_setting_to_its_other_clients(postgres, open_store):
    with PgBouncer(postgres) as pooler:
        url = postgres.new_database().replace(f":{postgres.port}/", f":{pooler.port}/")
        store = open_store(url)
        job_id = add(store, site="roof").id
        assert store.leases.succeed(store.leases.claim()[0], "focused", {})
        assert store.records.find("", job_id).status == "succeeded"
        assert show(store, "statement_timeout") == ["15s"]
        with psycopg.connect(url) as other:
            assert other.execute("SHOW statement_timeout").fetchone() == ("0",)


def test_a_users_own_options_add_to_our_timeouts(postgres, open_store):
    url, names = postgres.new_database(), ("work_mem", "statement_timeout", "idle_in_transaction_session_timeout")
    assert show(open_store(f"{url}?options=-c%20work_mem%3D7MB"), *names) == ["7MB", "15s", "10s"]
    assert show(open_store(f"{url}?options=-c%20statement_timeout%3D9s"), *names[1:]) == ["9s", "10s"]


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("postgres://u:a/b+c@db:5/d", {"password": "a/b+c", "host": "db", "port": "5", "dbname": "d"}),
        ("postgresql://u@one:1,two:2/d", {"host": "one,two", "port": "1,2", "target_session_attrs": "read-write"}),
        ("postgresql://u@one,two:2/d?target_session_attrs=any", {"port": ",2", "target_session_attrs": "any"}),
        ("postgresql://u@/d?host=one:1&host=two:2", {"host": "one,two", "port": "1,2"}),
        ("postgresql://[::1]:1,[::1]:2/d", {"host": "::1,::1"}),
        ("postgresql://%2Frun%2Fpostgresql/d?connect_timeout=9", {"host": "/run/postgresql", "connect_timeout": "9"}),
    ],
)
def test_addresses_are_read_as_libpq_or_sqlalchemy_reads_them(address, expected):
    assert expected.items() <= connection_parameters(address).items()


@pytest.mark.parametrize("address", ["postgresql://u:hunter2@db/d?sslmod=require", "postgresql://u:hunter2@[db:x/d"])
def test_a_bad_address_is_named_and_not_repeated(address):
    with pytest.raises(SetupError, match="AUTOFOCUS_DATABASE_URL") as refusal:
        connection_parameters(address)
    assert "hunter2" not in str(refusal.value)


def test_a_user_who_may_not_create_tables_is_told_what_to_grant(postgres, open_store):
    url = postgres.new_database("not_theirs").replace("//autofocus:", "//guest:")
    postgres.execute(f"CREATE USER guest PASSWORD '{postgres.password}'")
    postgres.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC", "not_theirs")  # the default from version 15 on
    with pytest.raises(SetupError, match="GRANT USAGE, CREATE ON SCHEMA public"):
        open_store(url)
    postgres.execute("GRANT USAGE, CREATE ON SCHEMA public TO guest", "not_theirs")
    assert add(open_store(url)).status == "queued"


def on_both(postgres, second, open_store, name):
    for server in (postgres, second):
        open_store(server.new_database(name))
    return postgres.url(name)


def test_of_several_hosts_it_follows_the_one_that_takes_writes(postgres, second, open_store):
    url = on_both(postgres, second, open_store, "listed")
    store = open_store(url.replace("/listed", f",127.0.0.1:{second.port}/listed"))
    assert show(store, "port") == [str(postgres.port)]
    with postgres.read_only():
        assert add(store).status == "queued"
        assert show(store, "port") == [str(second.port)]


def test_a_server_that_turns_read_only_is_read_until_its_address_leads_to_another(postgres, second, open_store):
    url = on_both(postgres, second, open_store, "moved")
    with Gateway(postgres.port) as address:
        store = open_store(url.replace(f":{postgres.port}/", f":{address.port}/"))
        job = add(store)
        with postgres.read_only():
            assert store.records.find("", job.id) == job
            with pytest.raises(StoreUnavailable, match="read-only"):
                store.leases.require_writable()
            address.target_port = second.port
            assert add(store).status == "queued"


@pytest.mark.slow
def test_a_frozen_server_holds_no_caller_for_long(second, open_store, monkeypatch):
    monkeypatch.setattr(postgresql, "ANSWER_PATIENCE_S", 3)
    monkeypatch.setattr(postgresql, "GREETING_PATIENCE_S", 2)
    store = open_store(f"{second.new_database()}?connect_timeout=2")
    job = add(store)

    def poll(_):
        with pytest.raises(StoreUnavailable):
            store.records.find("", job.id)

    with ExitStack() as frozen, ThreadPoolExecutor(16) as requests:
        with pytest.raises(StoreUnavailable, match="no answer"), store.database.transaction() as connection:
            store.records.find("", job.id)  # leaves a second connection in the pool
            frozen.enter_context(second.frozen())
            connection.exec_driver_sql("SELECT 1")
        began = time.monotonic()
        list(requests.map(poll, range(2000)))
        assert time.monotonic() - began < 45  # each waiting in turn would take 250 s
    time.sleep(postgresql.REST_S)
    assert store.records.find("", job.id) == job
