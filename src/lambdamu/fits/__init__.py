"""What an estimate hands to a model: its table of rates and fits, and the rates file."""
