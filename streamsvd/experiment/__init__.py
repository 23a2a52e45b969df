"""The paper's experiment, which compares streaming coreset methods by their error and time.

"The paper" is Braverman, Feldman, Lang, Rus and Statman, *Sparse Coresets for SVD on Infinite
Streams* (arXiv 2002.06296). A coreset is a few weighted rows that stand in for a whole matrix.

Start with `runner`, which implements `streamsvd run`. It reduces the data to d columns
(`projection`), runs each method (`methods`, `baselines/`) once for each repeat (`trial`), measures
the coresets (`metrics`), and writes CSV and JSON files (`tables`). `intervals` has the statistics,
and `report` formats the table that the commands print.

`sparse_study` measures coresets in all the original columns, against the SVD in `ground_truth`.
`settings` has the settings of all of these, `config` reads them from TOML, and `reproduce` runs
every stage in order. `warming` compiles the Numba kernels before anything is timed.
"""
