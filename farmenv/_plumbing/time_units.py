"""Units of time, in seconds."""

HOUR, HOURS = 3600, 24
DAY = HOURS * HOUR
WEEK = 7 * DAY
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
