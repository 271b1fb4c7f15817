"""From those estimates to prices, and a backtest that checks them."""
