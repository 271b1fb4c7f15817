"""Tables of prices for people: read from CSV, summarised and drawn."""
