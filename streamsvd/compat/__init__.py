"""Backward compatibility: everything that exists only for earlier releases' programs and files.

`old_names` lists the modules and members that have moved, and `importer` keeps them importable.
`deprecations` lists the deprecated members of the public classes, and `deprecated_members`
implements them. `states`, `models`, `pickles` and `estimators` migrate stored data to the current
formats. They import from any folder, so other code loads them only when it meets old data. Start
with `old_names`.
"""
