"""The tables and figures of models: their results, their sensitivity, and their inputs."""
