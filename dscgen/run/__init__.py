"""Running a case into a directory of results."""
