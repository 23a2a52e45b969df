"""The baseline methods that the experiment compares with the paper's streaming algorithm.

Most of them are a merge-and-reduce tree (`tree`) combined with a reducer (`reducers/`), which is a
function that shrinks a set of weighted rows. Start with `weighted`, which defines weighted rows
and the contract of a reducer. `frequent_directions` and `offline` are two methods without a tree.
"""
