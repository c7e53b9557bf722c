"""Other programs' timing files, read as events.

The files here are the ways in: `discover` reads without a job, `for_job` and `trial_designs` read for one, and
`own_designs` rebuilds a design that distsearch wrote. They call the readers in `formats`, which share `steps`.
"""
