"""What analyses give: increments, margins, warnings of validity, and their pictures."""
