"""MAT-files, ours and those of other tensegrity packages."""
