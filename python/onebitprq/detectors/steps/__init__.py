"""What several detectors share: options, likelihood, propagation, tree search, soft outputs."""
