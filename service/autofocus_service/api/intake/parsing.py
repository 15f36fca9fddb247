"""A guard for Pythons whose `ast.parse` is not safe in threads, as 3.11.7's is not.

NumPy reads each array's header with it. If a thread is interrupted in it by a finalizer and another enters, it raises
SystemError, and a sound upload would be refused as damaged.
"""

import ast
import sys
import threading
from typing import Any


def parse_in_one_thread_at_a_time() -> None:
    if sys.version_info >= (3, 13):
        return
    parse, turn = ast.parse, threading.RLock()

    def parse_in_turn(*arguments: Any, **options: Any) -> Any:
        with turn:
            return parse(*arguments, **options)

    ast.parse = parse_in_turn
