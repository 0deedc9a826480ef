"""Runs the built binary, simulated lines and a Mosquitto, all on loopback."""
