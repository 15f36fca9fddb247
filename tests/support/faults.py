"""The deployments of the chaos run, and what it does to them."""

import shutil
import signal
import socket
import sqlite3
import time
from contextlib import ExitStack, closing, suppress

import httpx
import psycopg
import redis

from autofocus_store.files.bucket import Bucket
from autofocus_store.settings import MIB, Settings
from tests.support.disks import SmallDisk, altered, cut_short, unmounted, unreadable
from tests.support.gateway import Gateway
from tests.support.processes import free_ports, kill_all, wait_for
from tests.support.receivers import HANG
from tests.support.servers import Postgres, Seaweed, as_replica
from tests.support.services import Command, Service


def fault(method):
    method.is_fault = True
    return method


class Faults:
    """Those of any deployment. `outage_s` is how long one lasts, and `chaos` sends and knows the jobs."""

    def __init__(self, chaos, outage_s):
        self._chaos, self._outage_s = chaos, outage_s

    @classmethod
    def names(cls):
        return [name for name in dir(cls) if hasattr(getattr(cls, name), "is_fault")]

    def _serve(self, stack, folder, **settings):
        self._service = stack.enter_context(Service("serve", folder, port=free_ports(1)[0], workers=2, **settings))
        return self._service

    def _part(self, name):
        return wait_for(lambda: self._service.part(name), f"the {name} to run")

    def _redis_url(self):
        return self._service.redis_url()

    def _last(self, outage, times=1):
        with outage:
            time.sleep(times * self._outage_s)

    @fault
    def kill_solvers(self):
        kill_all([solver for server in self._part("worker").children() for solver in server.children()])

    @fault
    def kill_fork_server(self):
        kill_all([child for child in self._part("worker").children() if child.children()])

    @fault
    def kill_worker(self):
        kill_all([self._part("worker")])

    @fault
    def kill_api(self):
        kill_all([self._part("api")])

    @fault
    def kill_redis(self):
        kill_all([self._part("redis")])

    @fault
    def kill_serve(self):
        kill_all(self._service.family())
        self._service.process.wait()
        self._service.start()

    @fault
    def wipe_redis(self):
        def wiped():
            with suppress(redis.ConnectionError), redis.Redis.from_url(self._redis_url()) as client:
                return client.flushall()

        wait_for(wiped, "Redis to be wiped")

    @fault
    def freeze_redis(self):
        frozen = self._part("redis")
        frozen.send_signal(signal.SIGSTOP)
        time.sleep(self._outage_s + 2)  # longer than the sockets' timeouts
        frozen.send_signal(signal.SIGCONT)

    @fault
    def demote_redis(self):
        self._last(as_replica(self._redis_url()))

    @fault
    def damage_a_file(self):
        """Of a job that is sent for the purpose, and is not counted. It must be refused, never solved or served."""
        job_id, body = self._chaos.submit_extra()
        self._overwrite_input(job_id, self._chaos.random.choice([altered, cut_short])(body))
        self._chaos.damaged.append(job_id)

    @fault
    def refuse_webhooks(self):
        self._last(self._chaos.receiver.answering(503))

    @fault
    def stall_webhooks(self):
        self._last(self._chaos.receiver.answering(HANG))

    @fault
    def stall_clients(self):
        """They stay until the service closes them, or dies."""
        for text in ("", "GET /v1/jobs HTTP/1.1\r\n", "POST /v1/jobs HTTP/1.1\r\nContent-Length: 9\r\n\r\n{"):
            with suppress(OSError):
                connection = socket.create_connection(("127.0.0.1", httpx.URL(self._chaos.client.url).port))
                self._chaos.cleanup.enter_context(connection).sendall(text.encode())

    @fault
    def abandon_pictures(self):
        self._last(self._chaos.greedy.asking("/v1/jobs/{job}/result?format=png", 40), times=0.1)

    @fault
    def hold_many_streams(self):
        self._last(self._chaos.greedy.asking("/v1/events", 300))

    @fault
    def upload_a_hungry_file(self):
        self._chaos.greedy.upload_a_hungry_file()

    @fault
    def close_many_frames(self):
        self._chaos.greedy.open_frames()


class OnOneMachine(Faults):
    """SQLite and a folder, on a file system of their own."""

    def start(self, stack, folder, jobs, **settings):
        self._disk = stack.enter_context(SmallDisk(64 * MIB + jobs * 3 * MIB))
        self._arrays = self._disk.seen_from_outside(self._disk.path / "data/arrays")
        place = {"under": self._disk.under, "data_dir": self._disk.path / "data", "min_free_bytes": MIB}
        return self._serve(stack, folder, **place, **settings)

    def _redis_url(self):
        return f"unix://{self._disk.seen_from_outside(super()._redis_url().removeprefix('unix://'))}"

    def _overwrite_input(self, job_id, content):
        (self._arrays / job_id / "input.npz").write_bytes(content)

    def stored_ids(self):
        """Of folders, of records and of litter. The service must have stopped."""
        copy = self._service.log_path.parent
        for file in self._arrays.parent.glob("jobs.sqlite*"):
            shutil.copy(file, copy)
        with closing(sqlite3.connect(copy / "jobs.sqlite")) as database:
            return {path.name for path in self._arrays.iterdir() if path.is_dir()}, *_ids_in(database)

    def _command(self, verb, *words):
        folder, data_dir = self._service.log_path.parent, self._service.data_dir
        return Command(verb, folder, self._disk.path / "backup", *words, under=self._disk.under, data_dir=data_dir)

    def _age(self, file):
        copy = shutil.copy(file, self._service.log_path.with_name("aged.sqlite"))  # SQLite would resolve the path
        with closing(sqlite3.connect(copy)) as database, database:
            database.execute("UPDATE jobs SET expires_at = 1 WHERE expires_at")
            database.execute("UPDATE frames SET forget_at = 1 WHERE forget_at")
        shutil.copyfile(copy, file)

    @fault
    def unmount_storage(self):
        self._last(unmounted(self._arrays))

    @fault
    def make_storage_read_only(self):
        self._last(self._disk.read_only(self._disk.path / "data/arrays"))

    @fault
    def make_inputs_unreadable(self):
        with ExitStack() as stack:
            for job_id in self._chaos.ids[-16:] + self._chaos.ids_on_their_way():
                stack.enter_context(unreadable(self._arrays / job_id / "input.npz"))
            time.sleep(self._outage_s)

    @fault
    def fill_disk(self):
        self._disk.fill()
        time.sleep(self._outage_s)
        self._disk.unfill()

    @fault
    def fill_disk_and_kill_serve(self):
        """It must start all the same, and delete."""
        job_id, _ = self._chaos.submit_extra()
        self._disk.fill()
        self.kill_serve()
        assert self._chaos.answer_to("DELETE", f"/v1/jobs/{job_id}").status_code == 204
        self._chaos.extras.remove(job_id)
        self._disk.unfill()

    @fault
    def kill_serve_and_restore(self):
        """From a backup of what the kill left, aged beyond the keeping time. The first restore is killed too."""
        kill_all(self._service.family())
        self._service.process.wait()
        with self._command("backup") as backup:
            assert backup.process.wait() == bool(self._chaos.damaged), backup.latest_log
        self._age(self._disk.seen_from_outside(self._disk.path / "backup/jobs.sqlite"))
        with self._command("restore", "--replace") as restore:
            flag = self._arrays.with_name("restore.unfinished")
            wait_for(lambda: flag.exists() or restore.process.poll() is not None, "the restore", interval_s=0.002)
        with self._command("restore", "--replace") as restore:
            assert restore.process.wait() == bool(self._chaos.damaged), restore.latest_log
        self._service.start()
        shutil.rmtree(self._disk.seen_from_outside(self._disk.path / "backup"))


class OnSharedStores(Faults):
    """PostgreSQL, and S3 behind a gateway."""

    def start(self, stack, folder, jobs, **settings):
        self._postgres, s3 = stack.enter_context(Postgres()), stack.enter_context(Seaweed())
        self._gateway, place = stack.enter_context(Gateway(s3.port)), s3.new_place()
        self._bucket = Bucket(Settings(**place))
        place |= {"s3_endpoint": self._gateway.url, "database_url": self._postgres.new_database()}
        return self._serve(stack, folder, **place, **settings)

    def _overwrite_input(self, job_id, content):
        self._bucket.put(job_id, {"input.npz": content})

    def stored_ids(self):
        with psycopg.connect(self._service.env["AUTOFOCUS_DATABASE_URL"]) as database:
            return set(self._bucket.folders()), *_ids_in(database)

    @fault
    def answer_404_for_s3(self):
        self._last(self._gateway.answering("404 Not Found"), times=5)

    @fault
    def slow_s3(self):
        self._last(self._gateway.slowed_to(MIB // 4))

    @fault
    def demote_postgresql(self):
        self._last(self._postgres.read_only())

    @fault
    def freeze_postgresql(self):
        self._last(self._postgres.frozen(), times=4)

    @fault
    def crash_postgresql(self):
        self._postgres.crash()
        self._postgres.start()

    @fault
    def fail_over_to_a_lagging_standby(self):
        """It misses five acceptances. Had it missed a job's end, that job would end again."""
        self._chaos.settle()
        primary, standby = self._postgres, self._chaos.cleanup.enter_context(Postgres(standby_of=self._postgres))
        standby.stop()
        (worker := self._part("worker")).suspend()
        missed = [self._chaos.submit_extra()[0] for _ in range(5)]
        primary.crash()
        standby.port = primary.port
        standby.command[standby.command.index("-p") + 1] = str(primary.port)
        standby.start()
        standby.promote()
        self._postgres = standby
        worker.resume()
        assert {self._chaos.answer_to("GET", f"/v1/jobs/{job_id}").status_code for job_id in missed} == {200}


def _ids_in(database):
    return [{row[0] for row in database.execute(f"SELECT id FROM {table}")} for table in ("jobs", "litter")]


DEPLOYMENTS = {"local": OnOneMachine, "shared": OnSharedStores}
