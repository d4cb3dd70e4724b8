"""`doctor --full`, the acceptance test of a new meter. `procedure.py` lists its steps in order."""
