"""The Matplotlib figures that `streamsvd plot` and `streamsvd reproduce` draw.

Start with `style`, which has the shared appearance and saves each figure as PNG and PDF. `model`
draws a model. `scores` draws a file of scores, which `score_reader` reads. `log` draws a log, which
`log_reader` reads, `log_lines` parses and `log_bins` downsamples. `experiments` draws a folder of
results, with the overview figures in `comparisons`. `checksums` detects figures that a user has
edited, and `fonts` reports characters that the font lacks.
"""
