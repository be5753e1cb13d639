"""Judge a lane detector on one image, whether that image comes from CARLA or from a recording."""
