"""BER sweeps: a scenario becomes points, workers simulate their frames, and tallies add up."""
