import pytest

from autofocus_store.settings import Settings
from autofocus_store.store import Store


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path):
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None
    return Settings(data_dir=tmp_path, database_url=url, storage_url=(tmp_path / "arrays here").as_uri(), lease_s=600)


@pytest.fixture
def store(settings):
    opened = Store(settings)
    yield opened
    opened.close()
