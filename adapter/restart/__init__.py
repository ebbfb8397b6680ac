"""Saving a whole coupled run and taking it up again, on either backend.

All participants save at the same times (`plan`), each into its own files (`archive`) in one folder a time
(`saves`). `keeper` is a participant's handle on that.
"""
