"""Values as users write them: expressions, tables, functions and arrays, given piece by piece."""
