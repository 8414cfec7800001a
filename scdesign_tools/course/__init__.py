"""The lessons as assignments: `handout` writes them for students, and `grading` marks them."""

STUDENT_CELL_SECONDS = 60  # several times what any cell of a lesson takes
