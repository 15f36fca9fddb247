"""What all parts of a job share."""

from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(mine, theirs)
            if isinstance(mine, np.ndarray) or isinstance(theirs, np.ndarray)
            else mine == theirs
            for mine, theirs in ((value, getattr(other, name)) for name, value in self)
        )

    def given(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        fields, values = type(self).__pydantic_fields__, vars(self)
        return {
            name: value
            for name, field in fields.items()
            if isinstance(value := values[name], np.ndarray) or value != field.default
        }
