"""The trial job that describes a design which a lab already runs.

`job` takes the steps in turn, from the trials that `timing.read.steps.structure` finds. `behaviour` sets aside what
the participant did, `grouping` makes each trial whole, `kinds` finds their outcomes and durations, `blocks` the blocks
and rests, and `rules` what the order keeps. `keys` makes a job's keys of all that, and `text` writes them.
"""
