"""`python -m autofocus_service.api.openapi` prints the OpenAPI description."""

import json

from autofocus_service.api.app import create_app
from autofocus_store.settings import Settings


def description_text() -> str:
    return json.dumps(create_app(Settings.model_construct()).openapi(), indent=2) + "\n"


if __name__ == "__main__":
    print(description_text(), end="")
