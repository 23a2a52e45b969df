"""From plain text to word counts. It knows nothing of wikitext."""
