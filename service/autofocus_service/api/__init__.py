"""The HTTP API. `app.py` assembles it; a job comes in through `routes/submitting.py`."""
