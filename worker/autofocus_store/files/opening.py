"""Which storage the settings name."""

from pathlib import Path
from urllib.parse import unquote

from autofocus_store.files.arrays import Arrays
from autofocus_store.files.bucket import Bucket
from autofocus_store.files.folder import Folder
from autofocus_store.settings import Settings


def open_arrays(settings: Settings) -> Arrays:
    if settings.storage_url is None:
        return Folder(settings.data_dir / "arrays", is_shared=False)
    if settings.storage_url.startswith("file://"):
        return Folder(Path(unquote(settings.storage_url.removeprefix("file://"))), is_shared=True)
    return Bucket(settings)
