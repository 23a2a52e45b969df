"""Turn Wikipedia dumps and files of documents into a bag-of-words matrix.

The modules at this level handle plain text, and know nothing of wikitext. `documents` reads files
of documents in batches, and `records` and `csv_records` parse them. `words` defines the tokenizer,
`counting` is its compiled version, and `wordtable` maps words to integer ids. The `wiki` package
extracts plain text from a MediaWiki dump, and the `corpus` package builds and stores the matrix.
Read `words` first, and then `corpus.build`.
"""
