"""GNU Radio blocks: ports, parameters and one call into the core. `base.py` has the rest."""
