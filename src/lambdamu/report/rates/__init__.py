"""Tables and figures of logs, rates and plans."""
