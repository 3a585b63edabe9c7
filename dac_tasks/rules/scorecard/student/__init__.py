"""The student: the few rules that come closest to the teacher's scores."""
