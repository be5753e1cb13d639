"""Judge a lane detector on recorded frames with labels, without a simulator."""
