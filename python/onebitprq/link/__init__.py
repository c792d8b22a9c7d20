"""The system model: QAM, fading, thresholds, frames and what a receiver knows of them."""
