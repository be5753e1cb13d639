"""Drive the CARLA simulator, and judge a lane detector against the lanes of its map."""
