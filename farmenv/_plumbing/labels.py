"""Stored files and JSON keep the names that were released. A person is shown today's terms."""

_TODAYS = {
    "best uniform price": "best fixed price",
    "prices by law of gaps": "prices by interarrival distribution",
}


def label(stored: str) -> str:
    return _TODAYS.get(stored, stored)
