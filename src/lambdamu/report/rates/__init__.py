"""The tables and figures of estimated rates, and of the campaigns and logs behind them."""
