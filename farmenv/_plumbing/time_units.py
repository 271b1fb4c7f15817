"""Units of time, in seconds."""

HOUR, HOURS = 3600, 24
DAY = HOURS * HOUR
WEEK = 7 * DAY
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
#: What a price may be for, and its seconds.
BILLING_UNITS = {"job": None, "second": 1, "minute": 60, "hour": HOUR, "day": DAY, "night": DAY}
