"""CSV and other text tables: `layout` looks at the first lines, and `reader` reads them all."""
