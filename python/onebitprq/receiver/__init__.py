"""What runs the detectors and estimators: their table, back ends, threads and the array API."""
