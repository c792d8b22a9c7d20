"""The system model: QAM, fading, thresholds, ADCs and what a receiver knows of them."""
