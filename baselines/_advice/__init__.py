"""From a job log to prices, and a replay that checks them."""
