"""What a person looks at after a dive: the two maps and report.html."""
