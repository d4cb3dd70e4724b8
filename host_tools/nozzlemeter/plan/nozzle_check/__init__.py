"""The workings of a nozzle check. `kinds/nozzle_check.py` puts them together.

`plate` suggests a restriction, `survey` tries it out, and `design` then chooses the pressures and
the nozzle sets. `flows` corrects each set's flow, `comparison` says how far the sets may differ,
and `causes` finds what would explain a greater difference. `findings` gives the verdict.
"""
