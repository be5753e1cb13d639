"""Many commands from one file: its jobs, running those that changed, and their index."""
