"""What `nozzlemeter sim` answers to the lines that are typed to it."""

import subprocess


def test_a_typed_fault_is_confirmed_with_the_way_to_end_it(spawn):
    sim = spawn("sim", "--dp", "250Pa", "--json", stdin=subprocess.PIPE)
    # The last two lines are refused, so that there are two to read even if nothing is confirmed.
    print("dp-open-wire\nDP-open-wire off\nhelp\nhelp", file=sim.stdin, flush=True)
    started, ended = sim.stderr.readline(), sim.stderr.readline()
    assert started.startswith("dp-open-wire: ")
    assert started.endswith("`dp-open-wire off` ends it.\n")
    assert ended == "dp-open-wire is off.\n"
