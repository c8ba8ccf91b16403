"""Schemes that share a mesh, and feed each other's values by naming outputs in expressions.

Reading a case needs only `part` and `wiring`, so the engine is imported when it is asked for.
"""
