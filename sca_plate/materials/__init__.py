"""Material laws, which map a strain and a history to a stress, a tangent and a new history."""
