"""From a Wikipedia dump to pages, and from wikitext to words."""
