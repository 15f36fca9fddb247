import ast
import gc
import time
from concurrent.futures import ThreadPoolExecutor

from autofocus_service.api.intake.parsing import parse_in_one_thread_at_a_time
from autofocus_solver.formats.npz import read_npz
from tests.support.jobs import small_job


def test_a_sound_npz_is_read_however_threads_are_interrupted(monkeypatch):
    monkeypatch.setattr(ast, "parse", ast.parse)  # so that it is put back
    parse_in_one_thread_at_a_time()
    body, thresholds = small_job().to_npz(), gc.get_threshold()

    def let_another_thread_run(*_):
        time.sleep(1e-5)

    def read(depth):
        return read(depth - 1) if depth else len(read_npz(body, None))

    gc.callbacks.append(let_another_thread_run)
    gc.set_threshold(20, 10**6, 10**6)
    try:
        with ThreadPoolExecutor(8) as threads:
            counts = set(threads.map(read, range(100)))
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(let_another_thread_run)
    assert counts == {len(read_npz(body, None))}
