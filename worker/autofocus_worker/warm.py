"""Imported by the fork server, and by nothing else. Every solver process is forked from it, and so is born warm."""

import gc
from importlib import import_module

from autofocus_worker.processes import ignore_stop_signals

ignore_stop_signals()  # before the imports, which are slow
import_module("autofocus_worker.solving").warming.get_ready()
gc.freeze()  # the collector would otherwise touch, and so copy, every page that the forks share
