"""The solver's side of sharing, with a stand-in for its worker."""

import io

from autofocus_solver.runtime.pieces import in_pieces, offering_through, piece, piece_progress
from autofocus_solver.runtime.trees import write_trees
from autofocus_worker import offering


def answer(value):
    write_trees([value], file := io.BytesIO())
    return file.getvalue()


def test_only_what_has_not_come_back_is_done_and_a_piece_that_is_overtaken_is_dropped(monkeypatch, tmp_path):
    monkeypatch.setattr(offering, "LOOK_INTERVAL_S", 0)
    arrived, ran, shares = {4: answer("theirs"), 3: answer("theirs")[:-30]}, [], []

    @piece
    def step(number):
        if number == 2:
            arrived[2] = answer("theirs")
        piece_progress()(0.5, "")
        ran.append(number)
        return "ours"

    def ask(offer, **_):
        numbers = list(arrived) if offer == "look" else []
        return {"has_company": True, "wants_arguments": False, "numbers": numbers}, list(map(arrived.pop, numbers))

    with offering_through(lambda *work: offering.share_pieces(ask, tmp_path, *work)):
        answers = in_pieces(step, range(5), 9.0, lambda share, _: shares.append(share))
    assert (answers, ran) == (["ours", "ours", "theirs", "ours", "theirs"], [0, 1, 3])
    assert (shares[0], shares[-1]) == (0.2, 1) and shares == sorted(shares)
