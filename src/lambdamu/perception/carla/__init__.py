"""Driving CARLA and judging a lane detector against the map."""
