"""Redis, PostgreSQL and an S3 server, each on loopback, with a password, and with data that lasts one test run."""

import json
import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import psycopg
import redis

from autofocus_store.errors import StoreUnavailable
from autofocus_store.files.arrays import mark
from autofocus_store.files.bucket import Bucket
from autofocus_store.settings import Settings
from tests.support.processes import (
    Program,
    accepts_connections,
    environment,
    free_ports,
    program,
    scratch_folder,
    wait_for,
)


class Redis(Program):
    def __init__(self, folder):
        [self.port], self.password = free_ports(1), secrets.token_hex(8)
        self.url = f"redis://:{self.password}@127.0.0.1:{self.port}/0"
        command = [program("redis-server", "valkey-server"), "--bind", "127.0.0.1", "--port", self.port]
        super().__init__([*command, "--save", "", "--requirepass", self.password], folder / "log", cwd=folder)

    def start(self):
        super().start()
        self.wait_until(lambda: accepts_connections(self.port), "Redis")

    def wipe(self):
        with redis.Redis.from_url(self.url) as client:
            client.flushall()


@contextmanager
def as_replica(url):
    """Of a primary that never answers."""

    def follow(*primary):
        with suppress(redis.ConnectionError), redis.Redis.from_url(url) as client:
            return client.replicaof(*primary)

    with socket.create_server(("127.0.0.1", 0)) as primary:
        wait_for(lambda: follow(*primary.getsockname()), "Redis to turn replica")
        try:
            yield
        finally:
            wait_for(lambda: follow("NO", "ONE"), "Redis to turn primary")


class Postgres(Program):
    def __init__(self, password=None, standby_of=None):
        [self.port], self.password = free_ports(1), password or secrets.token_hex(8)
        initdb = Path(program("initdb")).resolve()
        # It refuses to run as root, and another user cannot enter pytest's folders.
        self.folder = scratch_folder("autofocus-postgres-")
        (self.folder / "password").write_text(self.password)
        options = {"cwd": self.folder}
        if os.geteuid() == 0:
            options["user"] = pwd.getpwnam("nobody").pw_uid
            for path in (self.folder, self.folder / "password"):
                os.chown(path, options["user"], -1)
        if standby_of:
            self.password = standby_of.password
            create = [initdb.with_name("pg_basebackup"), "-d", standby_of.url("postgres"), "-R", "-c", "fast"]
        else:
            create = [initdb, "-U", "autofocus", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8"]
            create.append("--no-locale")
        subprocess.run(
            [*create, "-D", "data", "--no-sync"], check=True, capture_output=True, env=environment(), **options
        )
        command = [initdb.with_name("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", self.port, "-k", ""]
        super().__init__(command, self.folder / "log", **options)

    def start(self):
        super().start()
        self.wait_until(lambda: "ready to accept" in self.latest_log, "PostgreSQL")

    def url(self, database):
        return f"postgresql://autofocus:{self.password}@127.0.0.1:{self.port}/{database}"

    def new_database(self, name=None):
        name = name or f"test_{secrets.token_hex(4)}"
        self.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def execute(self, statement, database="postgres"):
        options = "-c default_transaction_read_only=off"
        with psycopg.connect(self.url(database), autocommit=True, options=options) as connection:
            connection.execute(statement)

    def _set_read_only(self, state):
        def holds():
            with psycopg.connect(self.url("postgres")) as connection:
                return connection.execute("SHOW transaction_read_only").fetchone() == (state,)

        self.execute(f"ALTER SYSTEM SET default_transaction_read_only = {state}")
        self.send(signal.SIGHUP)
        wait_for(holds, "PostgreSQL to read its settings again")

    @contextmanager
    def read_only(self):
        """For the sessions that are open too, as a primary that was demoted."""
        self._set_read_only("on")
        try:
            yield
        finally:
            self._set_read_only("off")

    @contextmanager
    def frozen(self):
        self.send(signal.SIGSTOP)  # first, so that it starts no further process
        family = self.family()
        try:
            _send_to_all(family, signal.SIGSTOP)
            yield
        finally:
            _send_to_all(family, signal.SIGCONT)

    def promote(self):
        self.execute("SELECT pg_promote()")

    def crash(self):
        """Stop with no checkpoint, so that the next start must recover."""
        self.stop(signal.SIGQUIT)

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self.folder)


def _send_to_all(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


class Seaweed(Program):
    def __init__(self):
        weed = program("weed")
        self._folder = folder = scratch_folder("autofocus-s3-")
        keys = {"accessKey": "autofocus", "secretKey": secrets.token_hex(16)}
        identity = {"name": "autofocus", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}
        reader = {"name": "reader", "credentials": [keys | {"accessKey": "reader"}], "actions": ["Read", "List"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [identity, reader]}))
        names = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
        ports = dict(zip(names, free_ports(len(names)), strict=True))
        self._filer = f"http://127.0.0.1:{ports['filer.port']}"
        self.port = ports["s3.port"]
        self._settings = {
            "s3_endpoint": f"http://127.0.0.1:{self.port}",
            "s3_access_key": keys["accessKey"],
            "s3_secret_key": keys["secretKey"],
        }
        flags = ports | {
            "dir": ".",
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "s3": "true",
            "s3.config": "s3.json",
            "s3.port.iceberg": 0,
            "s3.localSocket": "s3.socket",
            "filer.localSocket": "filer.socket",
            "master.telemetry": "false",
            "master.peers": "none",
            "master.volumeSizeLimitMB": 1024,
            "volume.max": 32,
            "volume.minFreeSpace": "10MiB",
        }
        super().__init__([weed, "server", *(f"-{k}={v}" for k, v in flags.items())], folder / "log", cwd=folder)
        self.wait_until(self._takes_writes, "the S3 server")

    def _takes_writes(self):
        with suppress(httpx.TransportError, StoreUnavailable):
            httpx.post(f"{self._filer}/buckets/radar/", trust_env=False)
            for _ in range(2):  # it takes its first write at once, and its second only some 15 s after its start
                mark(Bucket(Settings(**self.new_place())))
            return True

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self._folder)

    def new_place(self):
        """The settings for an empty prefix in its bucket."""
        return self._settings | {"storage_url": f"s3://radar/{secrets.token_hex(4)}"}
