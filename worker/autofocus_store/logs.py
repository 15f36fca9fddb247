"""One line an event: JSON for machines, text on a terminal. Pass fields, such as `job_id`, in `extra`."""

import json
import logging
import re
import sys
from datetime import UTC, datetime

from autofocus_store.settings import Settings, reveal

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message", "data"}
_URL_PASSWORD = re.compile(r"(?<=://)([^/:@\s]*):[^\s/]*@|(?<=password=)[^&\s]+")


def without_passwords(text: str) -> str:
    return _URL_PASSWORD.sub(lambda found: "***" if found[1] is None else f"{found[1]}:***@", text)


class LineFormatter(logging.Formatter):
    def __init__(self, settings: Settings, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        secrets = (*settings.keys, reveal(settings.s3_secret_key), reveal(settings.s3_session_token))
        self._secrets = [secret for secret in secrets if secret]

    def _redact(self, text: str) -> str:
        for secret in self._secrets:
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
        return without_passwords(text)

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        message = self._redact(record.getMessage().strip())
        fields = {
            name: self._redact(value) if isinstance(value, str) else value
            for name, value in vars(record).items()
            if name not in _STANDARD_FIELDS
        }
        if record.exc_info:
            fields["traceback"] = self._redact(self.formatException(record.exc_info))
        if self._as_json:
            head = {"time": time.isoformat(timespec="milliseconds"), "level": record.levelname.lower()}
            return json.dumps(head | {"logger": record.name, "message": message} | fields, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([f"{time.astimezone():%H:%M:%S}", record.levelname.lower(), message, *pairs])


def configure_logging(settings: Settings) -> None:
    as_json = settings.log_format == "json" if settings.log_format else not sys.stderr.isatty()
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(settings, as_json))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for package in ("autofocus_store", "autofocus_worker", "autofocus_service"):
        logging.getLogger(package).setLevel(settings.log_level.upper())
