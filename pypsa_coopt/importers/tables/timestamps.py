"""Time stamps of hourly data."""

from pypsa_coopt.importers.tables.schema import keyword

_HEADERS = {
    "time",
    "timestamp",
    "time_stamp",
    "datetime",
    "date_time",
    "date",
    "hour",
    "snapshot",
    "year",
    "month",
    "day",
    "period",
}


def is_time_header(header: str) -> bool:
    return keyword(header) in _HEADERS
