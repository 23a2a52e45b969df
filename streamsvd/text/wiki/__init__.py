"""Read MediaWiki XML dumps, and convert their wikitext to plain text.

A dump passes through these modules in order. `download` fetches it, and `checksums` verifies it.
`dump` opens a file, using `header`, and cuts it into segments. `splitter` finds the <page> elements
in a segment, and `pages` parses each one. `dialect` simplifies the wikitext, and one of two parsers
removes its markup: the compiled `scanner` by default, or `reference`, which uses mwparserfromhell
and is run by `bounded`. Both parsers take their lists of names from `rules`. Read `dump` first.
"""
