"""The shipped specs that have changed since checkpoint format 1, as they were then.

Such a checkpoint names its equations only by a digest, so its run continues with these. Never edit
them.
"""
