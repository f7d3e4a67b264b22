"""One problem in memory, from its checks to a verified solution. `solve` and the jobs call this.

Start at `run_search` in `run`.

- `memory`: refuses a problem that would not fit, and says how many workers do.
- `measuring`: measures the result on the user's own numbers, and has it verified.
"""
