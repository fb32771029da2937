"""All that exists only for an earlier release: old names, thin old classes and the old keys of stored counts.

Nothing else in mqlink imports this package, but for the line that installs `importer`. That serves the tables in
`names`, so the rest of the code, and a type checker, see only today's names.
"""
