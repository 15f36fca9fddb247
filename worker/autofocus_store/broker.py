"""Celery's two tasks: tickets, and pieces of a running job, which go to the queue of one worker.

A ticket says "jobs wait", and its receiver claims them from the store. Tickets are all alike. So one too many costs
nothing, and a job that goes back to the queue keeps its place at the front. A lost one costs up to a second: that is
how often an idle worker looks for jobs unasked.
"""

import logging
import os
import ssl
import threading
from queue import Empty
from typing import Any
from urllib.parse import parse_qsl, urlencode

import kombu
from celery import Celery
from kombu.transport import filesystem, redis
from redis import exceptions as redis_errors

from autofocus_store.errors import SetupError
from autofocus_store.logs import without_passwords
from autofocus_store.settings import PREFIX, Settings, reveal

log = logging.getLogger(__name__)

QUEUE = "autofocus"
TASK = "autofocus.run_jobs"
PIECE_TASK = "autofocus.do_piece"
SOCKET_TIMEOUT_S = 3


class _FolderChannel(filesystem.Channel):
    def _get(self, queue: str, timeout: float | None = None) -> Any:
        try:
            return super()._get(queue)
        except ValueError:  # kombu writes a message in place, so a reader can meet half of one
            raise Empty from None


class FolderTransport(filesystem.Transport):
    Channel = _FolderChannel


class _RedisChannel(redis.Channel):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        """A replica answers a ping, and refuses all that we need. So it counts as away, and is tried with back-off."""
        super().__init__(*arguments, **options)
        try:
            self.client.delete(f"{QUEUE}.probe")
        except redis_errors.ResponseError as error:
            self.close()
            raise redis_errors.ConnectionError(str(error)) from None


class RedisTransport(redis.Transport):
    Channel = _RedisChannel


def _kombu_url(url: str) -> str:
    """Redis's own clients take `unix://` and `?db=`; kombu spells both in its own way."""
    address, _, query = url.partition("?")
    if address.startswith("unix://"):
        address = address.replace("unix", "redis+socket", 1)
    parameters = {"virtual_host" if name == "db" else name: value for name, value in parse_qsl(query)}
    if not address.startswith("redis+socket://"):
        scheme, _, rest = address.partition("://")
        server, _, number = rest.partition("/")
        number = parameters.pop("virtual_host", number.rstrip("/")) or "0"
        address = f"{scheme}://{server}/{number}"
    else:
        number = parameters.get("virtual_host", "0")
    if not number.isdecimal():
        raise SetupError(f"{PREFIX}REDIS_URL: the database must be a number. In a password, write / as %2F")
    return f"{address}?{urlencode(parameters)}" if parameters else address


def own_queue(worker_id: str) -> kombu.Queue:
    """Undeclared, so that the broker keeps no note of every worker that there has been."""
    return kombu.Queue(f"{QUEUE}.{worker_id}", no_declare=True)


def describe_broker(settings: Settings) -> str:
    if settings.redis_url:
        return f"Redis at {without_passwords(reveal(settings.redis_url))}"
    return f"Celery's filesystem transport in {settings.data_dir / 'broker'}"


def _transport(settings: Settings) -> dict[str, Any]:
    if url := reveal(settings.redis_url):
        options = {
            # Without these, a frozen Redis blocks its clients for ever.
            "socket_timeout": SOCKET_TIMEOUT_S,
            "socket_connect_timeout": SOCKET_TIMEOUT_S,
            "health_check_interval": 5,
            "max_retries": 0,
        }
        # For a bare rediss:// address kombu would accept any certificate.
        needs_verifying = url.startswith("rediss://") and "ssl_cert_reqs" not in url
        tls = {"broker_use_ssl": {"ssl_cert_reqs": ssl.CERT_REQUIRED}} if needs_verifying else {}
        transport = f"{__name__}:{RedisTransport.__name__}"
        return {
            "broker_url": _kombu_url(url),
            "broker_transport": transport,
            "broker_transport_options": options,
            **tls,
        }
    folder = settings.data_dir / "broker"
    for each in (folder, folder / "control"):
        each.mkdir(0o700, parents=True, exist_ok=True)
    return {
        "broker_transport": f"{__name__}:{FolderTransport.__name__}",
        "broker_transport_options": {
            "data_folder_in": str(folder),
            "data_folder_out": str(folder),
            "control_folder": str(folder / "control"),
            "polling_interval": 0.02,
        },
    }


def celery_app(settings: Settings) -> Celery:
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]  # meant for another application, and Celery lets them win over our settings
    app = Celery("autofocus", set_as_current=False, fixups=[])
    app.conf.update(
        _transport(settings),
        task_default_queue=QUEUE,
        # With no pickles and no remote control, the broker can do no more than ask for our two tasks.
        task_serializer="json",
        accept_content=["json"],
        task_ignore_result=True,
        task_publish_retry=False,
        # Together these keep a busy worker from holding a ticket that an idle one could use.
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        worker_enable_prefetch_count_reduction=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,  # else the worker ends when Redis turns replica or runs out of memory
    )
    try:
        app.connection_for_write().release()  # nothing is connected yet
    except (TypeError, ValueError) as error:
        unknown = str(error).partition("unexpected keyword argument ")[2]
        cause = f"the parameter {unknown} is not known" if unknown else "is not redis://:PASSWORD@HOST:PORT/DATABASE"
        raise SetupError(f"{PREFIX}REDIS_URL: {cause}") from None
    return app


class Tickets:
    """Publishes from a thread of its own, so that nobody waits for the broker. It drops what it cannot publish."""

    def __init__(self, app: Celery) -> None:
        self._app = app
        self._owed = threading.Event()
        threading.Thread(target=self._publish_for_ever, name="tickets", daemon=True).start()

    def issue(self) -> None:
        """Tickets not yet published merge into one, which is enough: its receiver passes another on."""
        self._owed.set()

    def broker_answers(self) -> bool:
        try:
            with self._app.connection_for_write() as connection:
                connection.connect()  # kombu's Redis channel pings as it opens
        except Exception as error:
            log.debug("broker does not answer", extra={"cause": str(error)})
            return False
        return True

    def _publish_for_ever(self) -> None:
        is_down = False
        while self._owed.wait():
            self._owed.clear()
            try:
                self._app.send_task(TASK, ignore_result=True)
                is_down = False
            except Exception as error:
                if not is_down:
                    log.warning("broker is down; jobs start up to a second later", extra={"cause": str(error)})
                is_down = True
