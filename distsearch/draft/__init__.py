"""The trial job that describes a design which a lab already runs.

`job` takes the steps in turn: `behaviour` sets aside what the participant did, `grouping` joins rows into trials,
`kinds` finds their outcomes and durations, `blocks` the blocks and rests, and `rules` what the order keeps.
`keys` makes a job's keys of all that, and `text` writes them.
"""
