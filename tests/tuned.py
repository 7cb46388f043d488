"""Other thresholds, which send a small model down the routes and paths of large ones."""

from dataclasses import replace

from pypsa_coopt.planning import options


def tune(monkeypatch, **changes):
    monkeypatch.setattr(options, "DEFAULT_TUNING", replace(options.DEFAULT_TUNING, **changes))


def storage_streamed_from(size):
    return dict.fromkeys(("streamed_storage_size", "few_buses_size", "streamed_days_size"), size)
