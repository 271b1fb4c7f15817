"""The models of a log's arrivals. Each gives up one fact of the log so that it can be solved."""

MODELS = {
    "poisson": "arrivals are Poisson at a steady rate",
    "renewal": "interarrival times are independent draws from the log's",
    "regimes": "arrivals are Poisson at a rate that switches at random between regimes",
    "cycle": "arrivals are Poisson at a rate that repeats, at its recent level",
}
