"""What keeps a limit from promising more than the log shows."""
