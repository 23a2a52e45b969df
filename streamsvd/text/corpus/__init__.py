"""Build, store and read a corpus: a sparse bag-of-words matrix with a row for each document.

A corpus is a folder of *shards*, which are files of consecutive rows, with a vocabulary and a
manifest. `store` reads one, `writer` writes one, and `manifest` defines the manifest's contents.

Read `build` first. It opens its input with `inputs`, and counts each segment of that with `pieces`.
Then `seams` joins the pieces, `aggregator` selects their rows, `vocabulary` chooses the columns,
and `shards` writes the matrix. `warming` compiles the kernels beforehand. `synth` generates a
synthetic corpus, and `examples` generates sample input for the commands.
"""
