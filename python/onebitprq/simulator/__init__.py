"""The simulated uplink, and its settings."""
